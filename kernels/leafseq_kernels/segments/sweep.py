"""The sweep: turn the earliest bixel times into leaf positions.

Idea: a segment lasts from one moment at which a lit bixel opens or closes to the next. At time t
the right leaf has passed the bixels that have opened, and the left leaf those that have closed.
Invariant: positions are read off the timing at one instant, so they obey the timing's constraint,
closed pairs included.
Cost: O(mn log m + km) for k segments. Small times are ranked by a table in place of the heap.
"""

import numpy as np

from ..support.heap import pop, push
from ..support.jit import Ints, Segments, kernel


@kernel
def breakpoints(opens: Ints, closes: Ints) -> Ints:
    """Return the distinct times at which a lit bixel opens or closes, ascending."""
    m, n = opens.shape
    time = 0
    for i in range(m):
        time = max(time, closes[i, n - 1])
    if time < 8 * m * n:
        used = np.zeros(time + 1, np.bool_)
        for i in range(m):
            for j in range(n):
                lit = opens[i, j] < closes[i, j]
                used[opens[i, j]] |= lit
                used[closes[i, j]] |= lit
        times = np.empty(time + 1, np.int64)
        count = 0
        for moment in range(time + 1):
            times[count] = moment
            count += int(used[moment])
        return times[:count]
    # Each row's two sequences of times ascend, so a heap merges them.
    times, heap = np.empty(2 * m * n, np.int64), np.empty((2 * m, 2), np.int64)
    size = count = 0
    for line in range(2 * m):
        size = push(heap, size, -1, line * (n + 1))
    while size:
        moment, (line, j) = heap[0, 0], divmod(heap[0, 1], n + 1)
        size = pop(heap, size)
        if moment > (times[count - 1] if count else -1):
            times[count] = moment
            count += 1
        i = line >> 1
        while j < n and opens[i, j] == closes[i, j]:
            j += 1
        if j < n:
            size = push(
                heap, size, closes[i, j] if line & 1 else opens[i, j], line * (n + 1) + j + 1
            )
    return times[:count]


@kernel
def sweep(opens: Ints, closes: Ints, times: Ints, segments: Segments) -> None:
    """Fill in a segment for each two successive breakpoints."""
    (m, n), (weights, left, right) = opens.shape, segments
    for k in range(len(weights)):
        weights[k] = times[k + 1] - times[k]
        for i in range(m):
            behind, ahead = (left[k - 1, i], right[k - 1, i]) if k else (np.int32(0), np.int32(0))
            while behind < n and closes[i, behind] <= times[k]:
                behind += 1
            while ahead < n and opens[i, ahead] <= times[k]:
                ahead += 1
            left[k, i], right[k, i] = behind, ahead
