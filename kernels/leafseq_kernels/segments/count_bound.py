"""A lower bound on the number of segments.

Idea: each rise in a row needs a segment that starts there, and each fall one that ends there.
No weight exceeds the largest entry either.
Cost: O(mn).
"""

from ..support.jit import Ints, kernel


@kernel
def count_bound(field: Ints, time: int) -> int:
    """Bound the count of any segmentation of the field that takes at least `time`."""
    m, n = field.shape
    bound, top = 0, 1
    for i in range(m):
        rises, falls = int(field[i, 0] > 0), int(field[i, n - 1] > 0)
        top = max(top, field[i, 0])
        for j in range(n - 1):
            rises += int(field[i, j + 1] > field[i, j])
            falls += int(field[i, j + 1] < field[i, j])
            top = max(top, field[i, j + 1])
        bound = max(bound, rises, falls)
    return max(bound, (time + top - 1) // top)
