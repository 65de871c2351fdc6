"""A subgradient of the delivery time, from the signs along a longest path (Theorem 8).

Idea: each path's length is a linear function of the field, and the time is the greatest of them.
Walk a longest path backwards: in each column, find the row that it came down or up from.
Invariant: the path reaches the opening of bixel (i, j) at its earliest time. Choices compare
lengths and never test equality, so rounding cannot lead the walk astray.
Cost: O(mn).
"""

import numpy as np

from ..support.constraints import ICC
from ..support.jit import Array, helper, kernel
from .complexity import slowest_row
from .longest_path import timing


@helper
def _entry_row(field: Array, opens: Array, i: int, j: int) -> int:
    """Return the row in which a longest path to (i, j) enters column j."""
    best, source = -np.inf, i
    for step in (-1, 1):
        k, crossed = i, 0.0
        while 0 <= k < len(field):
            arrival = opens[k, j - 1] + max(0.0, field[k, j - 1] - field[k, j]) - crossed
            if arrival > best:
                best, source = arrival, k
            k, crossed = k + step, crossed + field[k, j]
    return source


@kernel
def subgradients(stack: Array, constraint: int, gradients: Array) -> None:
    """Fill in zeroed `gradients` for a checked, C-ordered float64 stack, under NONE or ICC."""
    count, m, n = stack.shape
    for f in range(count):
        field, gradient = stack[f], gradients[f]
        opens = closes = field
        if constraint == ICC:
            opens, closes = timing(field, np.zeros((1, 1)), constraint)
        i, slowest = 0, -1.0
        for k in range(m):
            time = closes[k, n - 1] if constraint == ICC else slowest_row(field, k * n, 1, n)
            if time > slowest:
                i, slowest = k, time
        gradient[i, n - 1] = 1 if slowest > 0 else 0
        for j in range(n - 1, 0, -1):
            source = _entry_row(field, opens, i, j) if constraint == ICC else i
            while i != source:
                gradient[i, j] -= 1
                i += 1 if source > i else -1
            if field[i, j - 1] > field[i, j]:
                gradient[i, j - 1] += 1
                gradient[i, j] -= 1
