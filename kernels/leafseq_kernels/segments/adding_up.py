"""The field that a list of segments delivers."""

import numpy as np

from ..support.jit import Ints, Segments, kernel


@kernel
def added_up(segments: Segments, n: int) -> Ints:
    """Return the field of n columns that the segments deliver. Cost: O(km + mn)."""
    weights, left, right = segments
    m = left.shape[1]
    field = np.zeros((m, n), np.int64)
    for k in range(len(weights)):
        for i in range(m):
            if left[k, i] < right[k, i]:
                field[i, left[k, i]] += weights[k]
                if right[k, i] < n:
                    field[i, right[k, i]] -= weights[k]
    for i in range(m):
        for j in range(1, n):
            field[i, j] += field[i, j - 1]
    return field
