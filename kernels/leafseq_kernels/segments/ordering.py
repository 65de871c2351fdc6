"""Order segments so that the leaves travel little, and park the closed pairs.

Idea: a short path through the segments, by nearest neighbours and then by reversing stretches of it
(2-opt). A closed pair then waits between its last opening and its next, as far as ICC allows.
Invariant: what is open never changes, so every segment stays legal.
Cost: O(k²m) for k segments, up to a limit: those past it keep their order.
"""

from collections.abc import Sequence

import numpy as np

from ..support.jit import Array, Ints, Positions, Segments, helper, lean_kernel
from ..support.lanes import get, put

_MAX_WORK = 50_000_000
_MAX_COUNT = 1000
_ROUNDS = 10


@helper
def _travel(left: Positions, right: Positions, s: int, t: int) -> int:
    """Leaf travel between two segments, if closed pairs can be anywhere."""
    travel = 0
    for i in range(left.shape[1]):
        first, second = right[s, i] - left[s, i], right[t, i] - left[t, i]
        both = abs(left[s, i] - left[t, i]) + abs(right[s, i] - right[t, i])
        travel += both if (first > 0) & (second > 0) else first + second
    return travel


@helper
def _swap(array: Array, first: int, second: int) -> None:
    kept = get(array, first)
    put(array, first, get(array, second))
    put(array, second, kept)


@helper
def _shorten_path(travel: Ints, order: Ints, count: int) -> None:
    """Improve an order of `count` segments, between two dummies that cost no travel."""
    for s in range(2, count):
        for t in range(s + 1, count + 1):
            row = get(order, s - 1) * (count + 1)
            if get(travel, row + get(order, t)) < get(travel, row + get(order, s)):
                _swap(order, s, t)
    for _ in range(_ROUNDS):
        improved = False
        for s in range(1, count):
            for t in range(s + 1, count + 1):
                before, after = get(order, s - 1) * (count + 1), get(order, t + 1) * (count + 1)
                kept = get(travel, before + get(order, s)) + get(travel, after + get(order, t))
                if get(travel, before + get(order, t)) + get(travel, after + get(order, s)) < kept:
                    improved = True
                    for k in range((t - s + 1) // 2):
                        _swap(order, s + k, t - k)
        if not improved:
            break


@lean_kernel
def _reorder(segments: Segments, starts: Ints, travel: Ints, order: Ints) -> None:
    weights, left, right = segments
    for f in range(len(starts) - 1):
        start, m = get(starts, f), left.shape[1]
        count = min(get(starts, f + 1) - start, len(order) - 2)
        for s in range(count + 1):
            put(order, s + 1, s)
            for t in range(s):
                length = _travel(left, right, start + s, start + t) if s < count else 0
                put(travel, s * (count + 1) + t, length)
                put(travel, t * (count + 1) + s, length)
        put(order, 0, count)
        _shorten_path(travel, order, count)
        for s in range(count):
            source = get(order, s + 1)
            while source < s:  # It has been moved already: follow it.
                source = get(order, source + 1)
            _swap(weights, start + s, start + source)
            for i in range(m):
                _swap(left, (start + s) * m + i, (start + source) * m + i)
                _swap(right, (start + s) * m + i, (start + source) * m + i)


@lean_kernel
def _park(left: Positions, right: Positions, starts: Ints, icc: bool) -> None:
    m = left.shape[1]
    for f in range(len(starts) - 1):
        start, end = get(starts, f) * m, get(starts, f + 1) * m
        for at in range(end - m - 1, start - 1, -1):  # Each first goes to where it opens next.
            if get(left, at) == get(right, at):
                position = (get(left, at + m) + get(right, at + m)) // 2
                put(left, at, position)
                put(right, at, position)
        for row in range(start, end, m):
            stop = row
            for first in range(row, row + m):
                if first < stop or get(left, first) < get(right, first):
                    continue
                # Under ICC, adjacent closed pairs share one position.
                stop, position = first + 1, 0
                while icc and stop < row + m and get(left, stop) == get(right, stop):
                    stop += 1
                for at in range(first, stop):
                    last = at - m if row > start else at
                    position += min(max(get(left, at), get(left, last)), get(right, last))
                position //= stop - first
                for at in range(first - 1, stop + 1, stop - first + 1):
                    if icc and row <= at < row + m:
                        position = min(max(position, get(left, at)), get(right, at))
                for at in range(first, stop):
                    put(left, at, position)
                    put(right, at, position)


def arrange(segments: Segments, stops: Sequence[int], icc: bool) -> None:
    """Order the segments up to each stop, and park closed pairs, legally under ICC if asked."""
    (weights, left, right), starts = segments, np.array([0, *stops])
    count = min(len(weights), _MAX_COUNT, int((_MAX_WORK / left.shape[1]) ** 0.5))
    _reorder(segments, starts, np.empty((count + 1) ** 2, np.int64), np.empty(count + 2, np.int64))
    _park(left, right, starts, icc)
