"""Least delivery time without constraints or tolerance (Theorem 1).

Idea: a row takes the sum of its rises, and a field takes as long as its slowest row. Eight rises
are summed at once; a row's last vector overlaps the one before, with the repeats masked out.
Invariant: every entry read is also watched, so one pass finds the answer, any bad entry, and
whether 32-bit sums were wide enough. If not, the pass is repeated in 64 bits.
Cost: O(mn) time, no extra memory.
"""

from typing import Any

import numpy as np

from ..support.constraints import INVALID, MAX_ENTRY
from ..support.jit import Array, helper, inline, lean_kernel
from ..support.lanes import (
    ceiling,
    fill,
    larger,
    load,
    prefetch,
    select,
    sums_for,
    total,
    watch,
    zeros,
)
from ..support.vector_type import Vector

_WIDTH = 8
_BLOCK = 4 * _WIDTH
_AHEAD = 384
_LANE = np.arange(_WIDTH, dtype=np.int32)


@inline
def _rises(data: Array, at: int, zero: Vector) -> Vector:
    return larger(load(data, at + 1, zero) - load(data, at, zero), zero)


@inline
def _long_rows(data: Array, start: int, m: int, n: int, integer: Any) -> tuple[Any, float]:
    """Return the largest row sum and a ceiling on the entries, for rows longer than a vector."""
    raw = zeros(data, _WIDTH)
    zero = sums_for(raw, integer)
    lane = load(_LANE, 0, zero)
    body = (n - 2) // _WIDTH * _WIDTH
    blocks = body // _BLOCK * _BLOCK
    repeated = lane <= fill(zero, body + _WIDTH - n)
    leading = lane <= zero
    seen = raw
    slowest = total(zero)
    for row in range(start, start + m * n, n):
        seen = watch(seen, load(data, row, raw))
        rises = select(leading, load(data, row, zero), zero)
        for block in range(row, row + blocks, _BLOCK):
            prefetch(data, block + _AHEAD, 1)
            prefetch(data, block + _AHEAD + _BLOCK // 2, 1)
            for at in range(0, _BLOCK, _WIDTH):
                seen = watch(seen, load(data, block + at + 1, raw))
                rises = rises + _rises(data, block + at, zero)
        for at in range(row + blocks, row + body, _WIDTH):
            prefetch(data, at + _AHEAD, 1)
            seen = watch(seen, load(data, at + 1, raw))
            rises = rises + _rises(data, at, zero)
        at = row + n - 1 - _WIDTH
        prefetch(data, at + _AHEAD, 1)
        seen = watch(seen, load(data, at + 1, raw))
        last = _rises(data, at, zero)
        slowest = max(slowest, total(rises + select(repeated, zero, last)))
    return slowest, ceiling(seen)


@helper
def walk_rows(data: Array, start: int, m: int, n: int) -> tuple[Any, float]:
    """Likewise, an entry at a time. It compiles far sooner, so other kernels use it too."""
    raw = zeros(data, 1)
    zero = sums_for(raw, np.int64(0))
    seen, slowest = raw, zero
    for row in range(start, start + m * n, n):
        rises = before = zero
        for at in range(row, row + n):
            seen = watch(seen, load(data, at, raw))
            entry = load(data, at, zero)
            rises = rises + larger(entry - before, zero)
            before = entry
        slowest = larger(slowest, rises)
    return total(slowest), ceiling(seen)


@lean_kernel
def slowest_row(data: Array, start: int, m: int, n: int) -> Any:
    """Return the time of the m x n field at flat index `start` of a C-ordered array, or INVALID."""
    if n <= _WIDTH:
        time, top = walk_rows(data, start, m, n)
    else:
        time, top = _long_rows(data, start, m, n, np.int32(0))
        if top * n > MAX_ENTRY:
            time, top = _long_rows(data, start, m, n, np.int64(0))
    return time if top <= MAX_ENTRY else INVALID


@lean_kernel
def free_time(field: Array) -> Any:
    """Return the time of a C-ordered field, or INVALID."""
    return slowest_row(field, 0, field.shape[0], field.shape[1])


@lean_kernel
def free_times(stack: Array, times: Array) -> int:
    """Fill in the times of a C-ordered stack; stop at a bad field and return how many are done."""
    count, m, n = stack.shape
    for k in range(count):
        times[k] = slowest_row(stack, k * m * n, m, n)
        if times[k] < 0:
            return k
    return int(count)
