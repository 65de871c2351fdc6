"""Checks of a tolerance."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.constraints import MAX_ENTRY
from leafseq_kernels.support.jit import Array, Ints

from .arrays import broadcasts, check_entries, first_fraction, numeric, whole_copy
from .errors import InputError

EXACT = np.zeros((1, 1), np.int64)
"""No tolerance, in the form that kernels take."""


@lru_cache
def _same_for_all(delta: int) -> Ints:
    return np.array([[delta]], np.int64)


def broadcastable(delta: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return `delta` as an array that broadcasts to `shape`, its values not yet checked."""
    array = numeric(delta, "delta")
    if not broadcasts(array.shape, shape):
        raise InputError(f"delta has shape {array.shape}, which does not broadcast to {shape}")
    return array


def whole_delta(delta: ArrayLike, shape: tuple[int, ...]) -> Ints:
    """Return a checked int64 tolerance: 1 x 1, or of the field's shape. All zeros give EXACT."""
    if type(delta) is int and 0 <= delta <= MAX_ENTRY:
        return _same_for_all(delta) if delta else EXACT
    array = whole_copy(broadcastable(delta, shape), "delta")
    if not array.any():
        return EXACT
    if array.size == 1:
        return array.reshape(1, 1)
    shape = shape[-array.ndim :]  # A stack's fields may share one.
    return array if array.shape == shape else np.broadcast_to(array, shape).copy()


def real_delta(delta: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return a checked tolerance that is of a float type only if it has a fraction."""
    if type(delta) is int:
        return whole_delta(delta, ())
    array = broadcastable(delta, shape)
    check_entries(array, "delta")
    real = first_fraction(array) is not None
    if array.size == 1:
        return (
            array.astype(np.float64).reshape(1, 1) if real else whole_delta(int(array.item()), ())
        )
    return array.astype(np.int32) if array.dtype.kind == "f" and not real else array
