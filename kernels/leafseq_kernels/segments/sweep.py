"""The sweep: turn the earliest bixel times into leaf positions.

Idea: a segment lasts from one moment at which a lit bixel opens or closes to the next. At time t
the right leaf has passed the bixels that have opened, and the left leaf those that have closed.
So replace each time by the first segment that begins no earlier, note the bixel there, and carry
the furthest position on from segment to segment.
Invariant: positions are read off the timing at one instant, so they obey the timing's constraint,
closed pairs included.
Cost: O(mn + km) for k segments. Times too large for a table take a pass for each of their bytes.
"""

from typing import TypeAlias

from ..support.jit import Array, Ints, Segments, helper, lean_kernel
from ..support.lanes import get, put
from ..timing.longest_path import record_times

Space: TypeAlias = tuple[Array, Ints, Ints, Ints]
"""Scratch: a front; the (2m, n) times, and then their ranks; the moments; a table."""


@helper
def _rank_by_table(field: Ints, times: Ints, moments: Ints, table: Ints, last: int) -> int:
    count, spare = 0, last + 1
    for moment in range(spare):
        put(table, moment, 0)
    for at in range(field.size):
        dark = spare * int(get(field, at) == 0)  # Such a bixel marks the spare entry.
        put(table, max(dark, get(times, at)), 1)
        put(table, max(dark, get(times, field.size + at)), 1)
    for moment in range(spare):
        used = get(table, moment)
        put(moments, count, moment)
        put(table, moment, count)
        count += used
    for at in range(times.size):
        put(times, at, get(table, get(times, at)))
    return count


@helper
def _rank_by_sorting(field: Ints, times: Ints, moments: Ints, table: Ints, last: int) -> int:
    """A radix sort, by bytes. The table holds two orders of the times, and then the counts."""
    size, here, shift, count = times.size, 0, 0, 0
    for at in range(size):
        put(table, at, at)
    while last >> shift:
        for digit in range(256):
            put(table, 2 * size + digit, 0)
        for at in range(size):
            slot = 2 * size + (get(times, at) >> shift & 255)
            put(table, slot, get(table, slot) + 1)
        start = size - here
        for slot in range(2 * size, 2 * size + 256):
            start, before = start + get(table, slot), start
            put(table, slot, before)
        for k in range(here, here + size):
            slot = 2 * size + (get(times, get(table, k)) >> shift & 255)
            put(table, get(table, slot), get(table, k))
            put(table, slot, get(table, slot) + 1)
        here, shift = size - here, shift + 8
    latest = -1
    for k in range(here, here + size):
        at = get(table, k)
        moment = get(times, at)
        put(times, at, count - (moment == latest))
        if moment != latest and get(field, at % field.size):
            put(moments, count, moment)
            count, latest = count + 1, moment
    return count


@lean_kernel
def count_segments(field: Ints, constraint: int | None, space: Space) -> int:
    """Return how many segments the sweep has, and leave in `space` what `fill_segments` needs."""
    m, (front, times, moments, table) = len(field), space
    last = record_times(field, None, constraint, front, times[:m], times[m:])
    if last + 1 < len(table):
        return max(0, _rank_by_table(field, times, moments, table, last) - 1)
    return max(0, _rank_by_sorting(field, times, moments, table, last) - 1)


@lean_kernel
def fill_segments(space: Space, segments: Segments, start: int, stop: int) -> int:
    """Write the counted segments from number `start` on, and return their time."""
    (_, ranks, moments, _), (weights, left, right) = space, segments
    m, n, count = left.shape[1], ranks.shape[1], stop - start
    for side in range(2):
        leaves = left if side else right
        for at in range(start * m, stop * m):
            put(leaves, at, 0)
        for i in range(m):
            for j in range(n):
                rank = get(ranks, (side * m + i) * n + j)
                if rank < count:
                    put(leaves, (start + rank) * m + i, j + 1)
        for at in range(start * m + m, stop * m):
            put(leaves, at, max(get(leaves, at), get(leaves, at - m)))
    for k in range(count):
        put(weights, start + k, get(moments, k + 1) - get(moments, k))
    return moments[count] - moments[0] if count else 0
