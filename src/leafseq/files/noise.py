"""Entries of a file that are read as 0, with a notice."""

import numpy as np

from leafseq_kernels.support.jit import Array

from ..support.notices import notify

NOISE = 1e-9
"""A negative entry no larger than this share of the largest one is taken for 0."""


def without_noise(array: Array, source: str) -> Array:
    if array.dtype.kind != "f" or not array.size or not array.min() < 0:
        return array
    share = max(NOISE, 4 * float(np.finfo(array.dtype).eps) * (array.itemsize > 2))
    noise = (array < 0) & (array >= -share * array.max(where=array < np.inf, initial=0))
    if noise.any():
        notify(f"{source}: read rounding noise as 0, down to {array[noise].min():.3g}")
    return np.where(noise, 0, array)


def without_nan(array: Array, source: str) -> Array:
    if array.dtype.kind != "f" or not (missing := np.isnan(array)).any():
        return array
    notify(f"{source}: read {missing.sum()} of {array.size} values, which are missing, as 0")
    return np.where(missing, 0, array)
