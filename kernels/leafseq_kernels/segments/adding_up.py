"""Small operations on lists of segments."""

import numpy as np

from ..support.jit import Ints, Segments, kernel


@kernel
def join(first: Segments, second: Segments) -> Segments:
    """Return one list after the other."""
    count, m = len(first[0]) + len(second[0]), first[1].shape[1]
    weights = np.empty(count, np.int64)
    left, right = np.empty((count, m), np.int32), np.empty((count, m), np.int32)
    at = 0
    for part in (first, second):
        for k in range(len(part[0])):
            weights[at] = part[0][k]
            for i in range(m):
                left[at, i], right[at, i] = part[1][k, i], part[2][k, i]
            at += 1
    return weights, left, right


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
