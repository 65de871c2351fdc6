"""Order segments so that the leaves travel little, and park the closed pairs.

Idea: a short path through the segments, by nearest neighbours and then by reversing stretches of it
(2-opt). A closed pair then waits between its last opening and its next, as far as ICC allows.
Invariant: what is open never changes, so every segment stays legal.
Cost: O(k²m) for k segments, up to a limit: those past it keep their order.
"""

import numpy as np

from ..support.jit import Ints, Positions, Segments, inline, lean_kernel

_MAX_WORK = 50_000_000
_MAX_COUNT = 1000
_ROUNDS = 10


@inline
def _travel(left: Positions, right: Positions, s: int, t: int) -> int:
    """Leaf travel between two segments, if closed pairs can be anywhere."""
    travel = 0
    for i in range(left.shape[1]):
        first, second = right[s, i] - left[s, i], right[t, i] - left[t, i]
        both = abs(left[s, i] - left[t, i]) + abs(right[s, i] - right[t, i])
        travel += both if (first > 0) & (second > 0) else first + second
    return travel


@inline
def _reverse(order: Ints, first: int, last: int) -> None:
    while first < last:
        order[first], order[last] = order[last], order[first]
        first, last = first + 1, last - 1


@lean_kernel
def _shorten_path(left: Positions, right: Positions, travel: Ints, order: Ints) -> None:
    """Fill in an order of the first segments, between two dummies that cost no travel."""
    count = order[0] = order[-1] = len(order) - 2
    for s in range(count):
        order[s + 1] = s
        for t in range(s):
            travel[s, t] = travel[t, s] = _travel(left, right, s, t)
    for s in range(2, count):
        for t in range(s + 1, count + 1):
            if travel[order[s - 1], order[t]] < travel[order[s - 1], order[s]]:
                order[s], order[t] = order[t], order[s]
    for _ in range(_ROUNDS):
        improved = False
        for s in range(1, count):
            for t in range(s + 1, count + 1):
                before, after = order[s - 1], order[t + 1]
                kept = travel[before, order[s]] + travel[order[t], after]
                if travel[before, order[t]] + travel[order[s], after] < kept:
                    _reverse(order, s, t)
                    improved = True
        if not improved:
            break


@lean_kernel
def _permute(weights: Ints, left: Positions, right: Positions, order: Ints) -> None:
    for s in range(len(order) - 2):
        source = order[s + 1]
        while source < s:  # It has been moved already: follow it.
            source = order[source + 1]
        weights[s], weights[source] = weights[source], weights[s]
        for i in range(left.shape[1]):
            left[s, i], left[source, i] = left[source, i], left[s, i]
            right[s, i], right[source, i] = right[source, i], right[s, i]


@lean_kernel
def _park(left: Positions, right: Positions, icc: bool) -> None:
    count, m = left.shape
    for s in range(count - 2, -1, -1):  # Each closed pair first goes to where it opens next.
        for i in range(m):
            if left[s, i] == right[s, i]:
                left[s, i] = right[s, i] = (left[s + 1, i] + right[s + 1, i]) // 2
    for s in range(count):
        first = 0
        while first < m:
            if left[s, first] < right[s, first]:
                first += 1
                continue
            stop = first + 1  # Under ICC, adjacent closed pairs share one position.
            while icc and stop < m and left[s, stop] == right[s, stop]:
                stop += 1
            position = 0
            for i in range(first, stop):
                position += (
                    min(max(left[s, i], left[s - 1, i]), right[s - 1, i]) if s else left[s, i]
                )
            position //= stop - first
            for i in (first - 1, stop):
                if icc and 0 <= i < m:
                    position = min(max(position, left[s, i]), right[s, i])
            for i in range(first, stop):
                left[s, i] = right[s, i] = position
            first = stop


def arrange(segments: Segments, icc: bool) -> None:
    """Put the segments in a good order, and park closed pairs, legally under ICC if asked."""
    weights, left, right = segments
    count = min(len(weights), _MAX_COUNT, int((_MAX_WORK / left.shape[1]) ** 0.5))
    order = np.empty(count + 2, np.int64)
    _shorten_path(left, right, np.zeros((count + 1, count + 1), np.int64), order)
    _permute(weights, left, right, order)
    _park(left, right, icc)
