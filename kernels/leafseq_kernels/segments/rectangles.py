"""Rectangles for a field, row by row: optimal for two rows (Theorem 7), a quick answer for more.

Idea: a rectangle over two rows saves time if it starts where both rise and ends where both fall.
The most that can be saved is a maximum flow along the columns, and on a path it is enough to carry
as much as fits. With more rows, the rectangles from above first grow into the next row where they
can.
Invariant: `rest` plus the rectangles so far is the field, and it stays nonnegative.
Cost: O(n) for two rows; with more, O(n) for each rectangle and row that it reaches.
"""

import numpy as np

from ..support.jit import Ints, helper, kernel

TOP, BOTTOM, LEFT, RIGHT, WEIGHT = range(5)
"""Columns of a list of rectangles. The bottom and right ends are exclusive."""


@helper
def _step(rest: Ints, i: int, j: int) -> int:
    return int((rest[i, j] if j < rest.shape[1] else 0) - (rest[i, j - 1] if j else 0))


@kernel
def _take_common(rest: Ints, i: int, k: int) -> list[tuple[int, int, int]]:
    """Remove a maximum flow's (left, right, weight) from rows i and k; if i == k, all of it."""
    n = rest.shape[1]
    carried = np.empty((n + 1, 2), np.int64)  # A stack of (left, weight).
    removed = np.zeros(n + 1, np.int64)
    found = [(0, 0, 0) for _ in range(0)]
    size = load = 0
    for j in range(n + 1):
        first, second = _step(rest, i, j), _step(rest, k, j)
        if min(first, second) > 0:
            carried[size, 0], carried[size, 1] = j, min(first, second)
            size, load = size + 1, load + min(first, second)
        ending = min(load, max(0, -max(first, second)))
        keep = min(load - ending, min(rest[i, j], rest[k, j]) if j < n else 0)
        while load > keep:  # First deliver what can end here, then drop what does not fit.
            weight = min(carried[size - 1, 1], ending if ending else load - keep)
            if ending:
                found.append((carried[size - 1, 0], j, weight))
                removed[carried[size - 1, 0]] += weight
                removed[j] -= weight
                ending -= weight
            carried[size - 1, 1] -= weight
            size, load = size - int(carried[size - 1, 1] == 0), load - weight
    level = 0
    for j in range(n):
        level += removed[j]
        rest[i, j] -= level
        rest[k, j] -= level if k != i else 0
    return found


@helper
def _grow(rest: Ints, i: int, left: int, right: int, weight: int) -> int:
    """Remove as much of a span from row i as shortens the row equally; return that amount."""
    weight = min(weight, _step(rest, i, left), -_step(rest, i, right))
    if weight <= 0:
        return 0
    for j in range(left, right):
        weight = min(weight, rest[i, j])
    for j in range(left, right):
        rest[i, j] -= weight
    return weight


@kernel
def rectangles(field: Ints) -> Ints:
    """Return rectangles that add up to the field."""
    m = len(field)
    rest = field.copy()
    done = [(0, 0, 0, 0, 0) for _ in range(0)]
    growing = [(0, 0, 0, 0) for _ in range(0)]
    for i in range(m):
        reaching, growing = growing, [(0, 0, 0, 0) for _ in range(0)]
        for top, left, right, weight in reaching:
            grown = _grow(rest, i + 1, left, right, weight) if i + 1 < m else 0
            if grown:
                growing.append((top, left, right, grown))
            if grown < weight:
                done.append((top, i + 1, left, right, weight - grown))
        if i + 1 < m:
            for left, right, weight in _take_common(rest, i, i + 1):
                growing.append((i, left, right, weight))
        for left, right, weight in _take_common(rest, i, i):
            done.append((i, i + 1, left, right, weight))
    result = np.empty((len(done), 5), np.int64)
    for k, rectangle in enumerate(done):
        for column in range(5):
            result[k, column] = rectangle[column]
    return result
