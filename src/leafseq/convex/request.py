"""The door of the three operators."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.jit import Array, Reals

from ..support.arrays import broadcasts, check_nonnegative, check_shape, numeric, require_all
from ..support.constraints import ConvexConstraint, check_convex
from ..support.errors import InputError
from ..support.memory import check_memory
from ..support.workers import Workers, worker_count

_NO_MASK = np.zeros((1, 0, 0), np.bool_)
_NO_MASK.flags.writeable = False


class OperatorRequest(NamedTuple):
    """Fields as the kernels take them. Those check that the entries are finite as they read."""

    stack: Reals  # (k, m, n)
    masks: Array  # One for each field, one for all, or an empty one.
    icc: bool
    shape: tuple[int, ...]  # Of the user's array.

    def parts(self, workers: Workers) -> list[slice]:
        """Cut the stack into parts that are short enough for Ctrl-C, and enough for the workers."""
        count, m, n = self.stack.shape
        size = max(1, (2**15 if self.icc else 2**20) // (m * n))
        size = min(size, -(-count // worker_count(workers))) or 1
        return [slice(k, k + size) for k in range(0, count, size)]

    def masks_of(self, part: slice) -> Array:
        return self.masks if len(self.masks) == 1 else self.masks[part]


def check_operator_request(
    fluence: ArrayLike, name: str, constraint: ConvexConstraint, mask: ArrayLike | None
) -> OperatorRequest:
    icc = check_convex(constraint)
    fluence = numeric(fluence, name, signed=True)
    shape = fluence.shape
    check_shape(shape, name)
    m, n = shape[-2:] if len(shape) > 1 else (1, shape[0])
    check_memory(16 * fluence.size, "the result", "pass the stack in parts")
    stack = np.ascontiguousarray(fluence, np.float64).reshape(-1, m, n)
    if mask is None:
        return OperatorRequest(stack, _NO_MASK, icc, shape)
    mask = numeric(mask, "mask")
    if mask.shape not in (shape, shape[-2:]):
        if mask.shape[-2:] != shape[-2:] or not broadcasts(mask.shape, shape):
            raise InputError(f"mask has shape {mask.shape}, but {name} has shape {shape}")
        mask = np.broadcast_to(mask, shape).copy()
    return OperatorRequest(stack, as_mask(mask).reshape(-1, m, n), icc, shape)


def as_mask(mask: ArrayLike) -> Array:
    if (given := numeric(mask, "mask")).dtype.kind != "b":
        require_all(given, "mask", lambda x: (x == 0) | (x == 1), "true or false")
    view = np.ascontiguousarray(given, bool).view()
    view.flags.writeable = False  # All masks then share the compiled code.
    return view


def for_each_field(value: ArrayLike, name: str, request: OperatorRequest) -> Reals:
    """Return a checked time or step for each field."""
    values = np.empty(request.shape[:-2])
    if not (isinstance(value, float) and 0 <= value < math.inf):
        value = numeric(value, name, signed=True)
        if not broadcasts(value.shape, values.shape):
            raise InputError(
                f"{name} has shape {value.shape}, which does not broadcast to the stack's "
                f"leading axes, {values.shape}"
            )
        check_nonnegative(value, name)
    values[...] = value
    return values.reshape(-1)
