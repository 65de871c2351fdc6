"""Can one row be delivered with a given multiset of weights?

Idea: depth-first search over the row's steps. The state is the weights that are open and those not
yet used, each packed in one integer. At a step some close and others open; what is closed and
opened beyond the step itself is waste, and the row's slack limits it. Exchanging equal sums can
always be put off until it is needed, so such exchanges are skipped.
Invariant: a state in `seen` has been reached before, in this search; keys are exact, not hashes.
Cost: exponential at worst, so it gives up after `effort` states.
"""

from typing import NamedTuple

import numpy as np

from ..support.jit import Ints, Positions, Segments, helper, kernel

FAILS, FITS, UNKNOWN = range(3)

_WEIGHT, _SHIFT, _MASK = range(3)  # Columns of `kinds`.
_SUMS = 2**62 - 1  # Sets of sums are bits of an integer; larger sums go unrecorded.
_SEEN = 2**16
_STACK = 2**14


class Workspace(NamedTuple):
    """The search's arrays, which serve one field."""

    steps: Ints  # [s]: column, size, and from there on: rises, falls, largest entry.
    kinds: Ints  # [t]: a distinct weight, heaviest first, and its bit field.
    stack: Ints  # step, open, unused, slack, waste to try.
    subsets: Ints  # [closing or opening, x]: packed counts, their sums.
    partial: Ints  # Stack for listing subsets: next kind, sum wanted, packed counts, their sums.
    reach: Ints  # [t]: sums that kinds t.. can make, and their total.
    seen: Ints  # open, unused, search and step.
    path: Ints  # [s]: the weights open before step s.
    counters: Ints  # searches, work, kinds, steps, all the weights packed, their sum.


def workspace(n: int) -> Workspace:
    """Not a kernel: Numba crashes if Ctrl-C comes while it hands a named tuple to Python."""
    return Workspace(
        np.zeros((n + 2, 5), np.int64),
        np.zeros((64, 3), np.int64),
        np.empty((_STACK, 5), np.int64),
        np.empty((2, _STACK, 2), np.int64),
        np.empty((_STACK, 4), np.int64),
        np.zeros((65, 2), np.int64),
        np.zeros((_SEEN, 3), np.int64),
        np.zeros(n + 2, np.int64),
        np.zeros(6, np.int64),
    )


SEARCHES, WORK, _KINDS, _STEPS, _ALL, _TIME = range(6)


@helper
def use_weights(space: Workspace, heavy: Ints, count: int, ones: int) -> bool:
    """Pack ``heavy[:count]``, descending and above 1, and `ones` units, if they fit 62 bits."""
    kinds = shift = packed = total = first = 0
    while first <= count:
        weight, stop = heavy[first] if first < count else 1, first + 1
        while stop < count and heavy[stop] == weight:
            stop += 1
        copies, bits = stop - first if first < count else ones, 0
        while copies >> bits:
            bits += 1
        if shift + bits > 62:
            return False
        space.kinds[kinds, _WEIGHT], space.kinds[kinds, _SHIFT] = weight, shift
        space.kinds[kinds, _MASK] = (1 << bits) - 1
        packed, total = packed | (copies << shift), total + copies * weight
        kinds, shift, first = kinds + 1, shift + bits, stop
    space.counters[_KINDS], space.counters[_ALL], space.counters[_TIME] = kinds, packed, total
    return True


@helper
def _copies(kinds: Ints, packed: int, t: int) -> int:
    return int((packed >> kinds[t, _SHIFT]) & kinds[t, _MASK])


@helper
def _plus(sums: int, weight: int) -> int:
    """Return a set of sums, with and without one more weight."""
    return sums | ((sums & (_SUMS >> weight)) << weight) if weight < 62 else sums


@helper
def _list_subsets(space: Workspace, packed: int, wanted: int, side: int) -> int:
    """List the sub-multisets with the wanted sum, heaviest first; -1 if there are too many."""
    kinds, reach, partial, subsets = space.kinds, space.reach, space.partial, space.subsets
    if wanted == 0:
        subsets[side, 0, 0], subsets[side, 0, 1] = 0, 1
        return 1
    sums, total, last = 1, 0, space.counters[_KINDS]
    reach[last, 0], reach[last, 1] = 1, 0
    for t in range(last - 1, -1, -1):
        copies = _copies(kinds, packed, t)
        for _ in range(min(copies, 62)):
            sums = _plus(sums, kinds[t, _WEIGHT])
        total += copies * kinds[t, _WEIGHT]
        reach[t, 0], reach[t, 1] = sums, total
    partial[0, 0], partial[0, 1], partial[0, 2], partial[0, 3] = 0, wanted, 0, 1
    size, found, visits = 1, 0, 0
    while size:
        size -= 1
        t, wanted, chosen, sums = (
            partial[size, 0],
            partial[size, 1],
            partial[size, 2],
            partial[size, 3],
        )
        if wanted == 0:
            subsets[side, found, 0], subsets[side, found, 1] = chosen, sums
            found += 1
            continue
        for _ in range(_copies(kinds, packed, t) + 1):
            visits += 1
            if wanted < 0 or visits >= _STACK:
                break
            if (reach[t + 1, 0] >> wanted) & 1 if wanted < 62 else wanted <= reach[t + 1, 1]:
                partial[size, 0], partial[size, 1], partial[size, 2], partial[size, 3] = (
                    t + 1,
                    wanted,
                    chosen,
                    sums,
                )
                size += 1
            wanted, chosen = wanted - kinds[t, _WEIGHT], chosen + (1 << kinds[t, _SHIFT])
            sums = _plus(sums, kinds[t, _WEIGHT])
    space.counters[WORK] += visits + last
    return found if visits < _STACK else -1


@helper
def _list_steps(field: Ints, i: int, steps: Ints) -> tuple[int, int]:
    """Fill in the steps of row i; return their number and the row's least time."""
    n = field.shape[1]
    count = time = before = 0
    for j in range(n + 1):
        entry = field[i, j] if j < n else 0
        if entry != before:
            steps[count, 0], steps[count, 1], steps[count, 4] = j, entry - before, entry
            count, time, before = count + 1, time + max(0, entry - before), entry
    rises = falls = top = 0
    for s in range(count - 1, -1, -1):
        rises, falls = rises + int(steps[s, 1] > 0), falls + int(steps[s, 1] < 0)
        top = max(top, steps[s, 4])
        steps[s, 2], steps[s, 3], steps[s, 4] = rises, falls, top
    return count, time


@helper
def row_fits(field: Ints, i: int, space: Workspace, effort: int) -> int:
    """Return FITS, FAILS or UNKNOWN for row i and the weights in use. FITS leaves its `path`."""
    steps, kinds, stack, subsets, _, _, seen, path, counters = space
    count, time = _list_steps(field, i, steps)
    counters[_STEPS] = count
    counters[SEARCHES] += 1
    counters[WORK] += field.shape[1]
    limit, stamp = counters[WORK] + effort, counters[SEARCHES] * len(steps)
    stack[0, 0] = stack[0, 1] = stack[0, 4] = 0
    stack[0, 2], stack[0, 3] = counters[_ALL], counters[_TIME] - time
    size = 1
    while size:
        size -= 1
        s, lit, unused, slack, waste = (
            stack[size, 0],
            stack[size, 1],
            stack[size, 2],
            stack[size, 3],
            stack[size, 4],
        )
        path[s] = lit
        if s == count:
            return FITS
        counters[WORK] += 8
        if counters[WORK] > limit:
            return UNKNOWN
        can_open = can_close = too_heavy = level = 0
        for t in range(counters[_KINDS]):
            spare, held = _copies(kinds, unused, t), _copies(kinds, lit, t)
            usable = int(kinds[t, _WEIGHT] <= steps[s, 4])
            can_open, can_close = can_open + spare * usable, can_close + held
            too_heavy += spare * (1 - usable) * kinds[t, _WEIGHT]
            level += held * kinds[t, _WEIGHT]
        if can_open < steps[s, 2] or can_open + can_close < steps[s, 3] or too_heavy > slack:
            continue
        if waste == 0:
            slot = (lit % 65521 * 40503 + unused % 65519 * 9973 + s * 251) & (_SEEN - 1)
            if seen[slot, 0] == lit and seen[slot, 1] == unused and seen[slot, 2] == stamp + s:
                continue
            seen[slot, 0], seen[slot, 1], seen[slot, 2] = lit, unused, stamp + s
        rise, fall = max(0, steps[s, 1]), max(0, -steps[s, 1])
        if waste < min(slack - too_heavy, level - fall):
            stack[size, 4] = waste + 1
            size += 1
        closings = _list_subsets(space, lit, fall + waste, 0)
        openings = _list_subsets(space, unused, rise + waste, 1) if closings else 0
        if closings < 0 or openings < 0 or size + closings * openings >= _STACK:
            return UNKNOWN
        for y in range(openings - 1, -1, -1):
            for x in range(closings - 1, -1, -1):
                if subsets[0, x, 1] & subsets[1, y, 1] == 1:
                    stack[size, 0], stack[size, 1] = (
                        s + 1,
                        lit - subsets[0, x, 0] + subsets[1, y, 0],
                    )
                    stack[size, 2], stack[size, 3] = unused - subsets[1, y, 0], slack - waste
                    stack[size, 4] = 0
                    size += 1
        counters[WORK] += closings * openings
    return FAILS


@helper
def write_row(space: Workspace, i: int, left: Positions, right: Positions) -> None:
    """After FITS, set row i's positions in zeroed segments that list the weights heaviest first."""
    first = 0
    for t in range(space.counters[_KINDS]):
        opened = closed = first
        for s in range(space.counters[_STEPS]):
            change = _copies(space.kinds, space.path[s + 1], t) - _copies(
                space.kinds, space.path[s], t
            )
            for _ in range(change):
                left[opened, i], opened = space.steps[s, 0], opened + 1
            for _ in range(-change):
                right[closed, i], closed = space.steps[s, 0], closed + 1
        first += _copies(space.kinds, space.counters[_ALL], t)


@kernel
def fit_rows(
    field: Ints, weights: Ints, rows: Ints, space: Workspace, effort: int, excused: int
) -> tuple[Segments, int]:
    """Fit the listed rows to descending weights, until more than `excused` fail or the effort for
    ten is spent. Return the segments, and how many rows are not fitted; those move to the front.
    """
    left, right = (
        np.zeros((len(weights), len(field)), np.int32),
        np.zeros((len(weights), len(field)), np.int32),
    )
    heavy = 0
    while heavy < len(weights) and weights[heavy] > 1:
        heavy += 1
    if not use_weights(space, weights, heavy, len(weights) - heavy):
        return (weights, left, right), len(rows)
    failures, limit = 0, space.counters[WORK] + 10 * effort
    for at in range(len(rows)):
        if failures > excused or space.counters[WORK] > limit:
            return (weights, left, right), len(rows)
        if row_fits(field, rows[at], space, effort) == FITS:
            write_row(space, rows[at], left, right)
        else:
            to_front(rows, at)
            failures += 1
    return (weights, left, right), failures


@helper
def to_front(rows: Ints, at: int) -> None:
    """A row that has failed is likely to fail again, so it is tested first."""
    for k in range(at, 0, -1):
        rows[k], rows[k - 1] = rows[k - 1], rows[k]
