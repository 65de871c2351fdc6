"""A lower bound on the number of segments.

Idea: each rise in a row needs a segment that starts there, and each fall one that ends there.
No weight exceeds the largest entry either.
Cost: O(mn).
"""

from ..support.jit import Ints, lean_kernel
from ..support.lanes import get


@lean_kernel
def count_bound(field: Ints, time: int) -> int:
    """Bound the count of any segmentation of a C-ordered field that takes at least `time`."""
    m, n = field.shape
    bound, top = 0, 1
    for i in range(m):
        rises = falls = before = 0
        for at in range(i * n, i * n + n):
            entry = get(field, at)
            rises, falls = rises + int(entry > before), falls + int(entry < before)
            top, before = max(top, entry), entry
        bound = max(bound, rises, falls + int(before > 0))
    return max(bound, (time + top - 1) // top)
