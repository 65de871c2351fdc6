"""Least delivery times of a stack, eight or sixteen fields at a time.

Idea: a field's recurrence is serial, so give each field one lane of a vector. A group of fields is
converted to the lane type, checked and transposed in one pass; the relaxation then runs on it as on
one field, and so rounds real values in the same way.
Invariant: no time exceeds n times the largest entry, since columns could be delivered one by one.
The caller turns that into `top`, the largest entry for which the lanes cannot overflow.
Cost: O(mn) a field, and a buffer for one group.
"""

import numpy as np

from ..support.constraints import NONE
from ..support.jit import Array, helper, kernel
from ..support.lanes import (
    Vector,
    ceiling,
    larger,
    load,
    prefetch,
    store,
    transpose,
    watch,
    widest,
    zeros,
)
from .relaxation import Column, Front, advance, advance_exact

LANES = 16
"""The most fields in a group."""


@helper
def _early(lanes: int) -> int:
    """How many fields of the next group to fetch while transposing.

    The rest are fetched during the relaxation, which keeps the memory busy throughout.
    """
    return 5 * lanes // 8


@helper
def _fetch(stack: Array, start: int, count: int) -> None:
    for at in range(start, start + count, 64 // stack.itemsize):
        prefetch(stack, at)


@helper
def _interleave(stack: Array, first: int, group: Array, zero: Vector) -> float:
    """Set ``group[bixel, lane]`` from fields `first` on, repeating the last; return a ceiling."""
    size, last, lanes = len(group), len(stack) - 1, len(zero)
    raw, one = zeros(stack, zero), zeros(stack, 1)
    seen, seen_singly = raw, one
    whole = size // lanes * lanes
    for bixel in range(0, whole, lanes):
        _fetch(stack, (first + lanes) * size + bixel * _early(lanes), lanes * _early(lanes))
        for lane in range(lanes):
            at = min(first + lane, last) * size + bixel
            seen = watch(seen, load(stack, at, raw))
            store(group, (bixel + lane) * lanes, load(stack, at, zero))
        transpose(group, bixel * lanes, zero)
    for bixel in range(whole, size):
        for lane in range(lanes):
            at = min(first + lane, last) * size + bixel
            seen_singly = watch(seen_singly, load(stack, at, one))
            store(group, bixel * lanes + lane, load(stack, at, zeros(group, 1)))
    return max(ceiling(seen), ceiling(seen_singly))


@kernel
def lockstep_times(stack: Array, delta: Array, constraint: int, top: int, times: Array) -> int:
    """Fill in times until a group has an entry outside 0..`top`; return how many are done.

    Both arrays are C-ordered. `delta` is checked and of the lane type; its shape is the stack's,
    (1, m, n) or (1, 1, 1).
    """
    count, m, n = stack.shape
    zero = widest(delta)
    lanes = len(zero)
    group, deltas = (
        np.empty((m * n, lanes), delta.dtype),
        np.empty((delta[0].size, lanes), delta.dtype),
    )
    opens, closes = np.empty((m, lanes), delta.dtype), np.empty((m, lanes), delta.dtype)
    exact = constraint != NONE and delta.size == 1 and delta[0, 0, 0] == 0
    for first in range(0, count, lanes):
        if _interleave(stack, first, group, zero) > top:
            return first
        if first == 0 or len(delta) > 1:
            _interleave(delta, first, deltas, zero)
        for i in range(m):
            store(opens, i * lanes, zero)
            store(closes, i * lanes, zero)
        for j in range(n):
            late = (lanes - _early(lanes)) * m
            _fetch(stack, (first + lanes + _early(lanes)) * m * n + j * late, late)
            column, front = Column(j * lanes, n * lanes), Front(opens, closes)
            if exact:
                advance_exact(group, column, constraint, front, zero)
            else:
                advance(group, deltas, column, constraint, front, zero)
        latest = zero
        for i in range(m):
            latest = larger(latest, load(closes, i * lanes, zero))
        store(closes, 0, latest)
        for lane in range(min(lanes, count - first)):
            times[first + lane] = closes[0, lane]
    return int(count)
