"""The fewest segments without constraints: branch and bound over the multiset of weights.

Idea: once the weights are fixed, rows are independent. Choose weights heaviest first and fill up
the time with ones. Splitting a weight never hurts, so if a row fails, every completion fails.
Invariant: no multiset before the current one, in that order, delivers the field in `max_count`
segments, unless a row test gave up, which is recorded.
Cost: exponential; the search stops after `max_work` and can be resumed.
"""

from typing import NamedTuple

from ..support.jit import Ints, kernel
from .row_fit import FAILS, FITS, UNKNOWN, WORK, Workspace, row_fits, to_front, use_weights

PAUSED, FOUND, EXHAUSTED = range(3)
DEPTH, ROW, DOUBT, GAVE_UP = range(4)
"""Entries of `cursor`: weights chosen, next row to test, and whether a test gave up, on this
multiset or on any that was not ruled out."""

EFFORT = 4_000_000
"""The work allowed for one row of a complete multiset."""

_PRUNING_ROWS, _PRUNING_EFFORT = 3, 20_000


class Walk(NamedTuple):
    """Where the search stands, so that it can be resumed."""

    heavy: Ints  # The weights above 1 chosen so far.
    cursor: Ints
    rows: Ints  # In the order of testing.


@kernel
def next_multiset(
    field: Ints, time: int, max_count: int, walk: Walk, space: Workspace, max_work: int
) -> int:
    """Advance to weights ``heavy[:cursor[DEPTH]]`` and ones within `max_count` segments.

    To start, set ``heavy[0]`` to the largest weight possible and the depth to 1. After FOUND, go on
    with a smaller `max_count`.
    """
    heavy, cursor, rows = walk
    limit = space.counters[WORK] + max_work
    while cursor[DEPTH] > 0:
        depth = cursor[DEPTH]
        weight, ones = heavy[depth - 1], time
        for k in range(depth):
            ones -= heavy[k]
        space.counters[WORK] += depth
        if weight < 2 or ones > weight * (max_count - depth):
            cursor[DEPTH], cursor[ROW], cursor[DOUBT] = depth - 1, 0, 0
            heavy[max(0, depth - 2)] -= 1
            continue

        complete = depth + ones <= max_count
        tests = len(rows) if complete else min(len(rows), _PRUNING_ROWS)
        packed = use_weights(space, heavy, depth, ones)
        verdict = FITS
        while verdict != FAILS and cursor[ROW] < tests:
            if space.counters[WORK] > limit:
                return PAUSED
            effort = EFFORT if complete else _PRUNING_EFFORT
            verdict = row_fits(field, rows[cursor[ROW]], space, effort) if packed else UNKNOWN
            cursor[DOUBT] |= int(verdict == UNKNOWN)
            if verdict == FAILS:
                to_front(rows, cursor[ROW])
            cursor[ROW] += 1
        doubt, cursor[ROW], cursor[DOUBT] = cursor[DOUBT], 0, 0

        if verdict != FAILS and complete and not doubt:
            return FOUND
        if verdict != FAILS and complete:
            cursor[GAVE_UP] = 1
        if verdict == FAILS or complete:
            heavy[depth - 1] -= 1
        else:
            heavy[depth], cursor[DEPTH] = min(weight, ones), depth + 1
    return EXHAUSTED
