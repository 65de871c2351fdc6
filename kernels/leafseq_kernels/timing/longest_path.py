"""Least delivery time and earliest bixel times of one field, under any sweep constraint.

Idea: run the relaxation over the columns. A few columns at a time are copied to a compact tile,
which converts and checks them and keeps the walk down a column within the cache.
Invariant: after column j, the largest closing time is the least time of columns 0..j.
Cost: O(mn) time; O(m) extra memory for the time alone.
"""

from typing import Any

import numpy as np

from ..support.constraints import ICC, ICC_TGC, INVALID, MAX_ENTRY, NONE
from ..support.jit import Array, inline, kernel
from ..support.lanes import prefetch, zeros
from .complexity import free_time
from .relaxation import Column, Front, advance, advance_exact
from .scans import scanned_time

_TILE = 24  # Three cache lines a row: an odd stride spreads a column over all the cache's sets.


@inline
def _copy_columns(source: Array, first: int, count: int, tile: Array) -> bool:
    """Copy `count` columns to the tile and say whether all their entries are in range."""
    valid = True
    for i in range(len(tile)):
        prefetch(source, (i + 8) * source.shape[1] + first, 1)
        prefetch(source, (i + 8) * source.shape[1] + first + count - 1, 1)
        for j in range(count):
            tile[i, j] = source[i, np.uint64(first + j)]
            valid &= (tile[i, j] >= 0) & (tile[i, j] <= MAX_ENTRY)
    return valid


@kernel
def path_time(field: Array, delta: Array, constraint: int) -> Any:
    """Return the least time, or INVALID. `delta` has the field's shape, or is 1 x 1."""
    m, n = field.shape
    nought = field.dtype.type(0) + delta.dtype.type(0) + np.int64(0)
    width = min(n, _TILE)
    varies = delta.size > 1
    tile = np.full((m, width), nought)
    deltas = np.full((m, width) if varies else (1, 1), nought)
    opens, closes = np.full((m, 1), nought), np.full((m, 1), nought)
    zero = zeros(tile, 1)
    for first in range(0, n, width):
        count = min(width, n - first)
        if not _copy_columns(field, first, count, tile):
            return nought + INVALID
        if not _copy_columns(delta, first if varies else 0, count if varies else 1, deltas):
            return nought + INVALID
        for j in range(count):
            if constraint == NONE or varies or deltas[0, 0] > 0:
                advance(tile, deltas, Column(j, width), constraint, Front(opens, closes), zero)
            else:
                advance_exact(tile, Column(j, width), constraint, Front(opens, closes), zero)
    for i in range(m):
        nought = max(nought, closes[i, 0])
    return nought


@kernel
def delivery_time(field: Array, delta: Any, rule: int) -> Any:
    """Return the least delivery time of a 2-D field. Callable from ``@njit`` code.

    `delta` is a number or an array of the field's shape; `rule` is the constraint: NONE, ICC or
    ICC_TGC. The result is an int64 if field and `delta` are integers, else a float64. It is INVALID
    (-1) for an empty field, an unknown constraint, a `delta` of another shape, or a value outside
    0..2**31 - 1.
    """
    deltas = np.atleast_2d(np.asarray(delta))
    fits = deltas.size == 1 or deltas.shape == field.shape
    if field.size == 0 or not fits or not NONE <= rule <= ICC_TGC:
        return INVALID
    if rule == NONE and deltas.size == 1 and deltas[0, 0] == 0:
        return free_time(np.ascontiguousarray(field))
    if rule == ICC and deltas.size == 1 and deltas[0, 0] == 0:
        time = scanned_time(np.ascontiguousarray(field))
        if time >= 0:
            return time
    return path_time(field, deltas, rule)


@kernel
def timing(field: Array, delta: Array, constraint: int) -> tuple[Array, Array]:
    """Return when each bixel opens and closes at the earliest.

    The field is C-ordered, checked, and int64 or float64; so is `delta`, of its shape or 1 x 1.
    """
    m, n = field.shape
    all_opens, all_closes = np.empty_like(field), np.empty_like(field)
    opens, closes = np.zeros((m, 1), field.dtype), np.zeros((m, 1), field.dtype)
    zero = zeros(field, 1)
    for j in range(n):
        if constraint == NONE or delta.size > 1 or delta[0, 0] > 0:
            advance(field, delta, Column(j, n), constraint, Front(opens, closes), zero)
        else:
            advance_exact(field, Column(j, n), constraint, Front(opens, closes), zero)
        for i in range(m):
            all_opens[i, j], all_closes[i, j] = opens[i, 0], closes[i, 0]
    return all_opens, all_closes
