"""Turn bixel times into leaf positions.

Idea: a segment lasts from one moment at which a lit bixel opens or closes to the next. At time t
the right leaf has passed the bixels that have opened, and the left leaf those that have closed.
Invariant: positions are read off the timing at one instant, so they obey the timing's rule, closed
pairs included.
Cost: O(mn log mn + km) for k segments. Small times are ranked by a table in place of the sort.
"""

import numpy as np

from .jit import Ints, Positions, kernel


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
    times = np.empty(2 * m * n, np.int64)
    found = 0
    for i in range(m):
        for j in range(n):
            if opens[i, j] < closes[i, j]:
                times[found], times[found + 1] = opens[i, j], closes[i, j]
                found += 2
    times[:found].sort()
    count = 0
    for k in range(found):
        if k == 0 or times[k] != times[count - 1]:
            times[count] = times[k]
            count += 1
    return times[:count]


@kernel
def sweep(opens: Ints, closes: Ints, times: Ints) -> tuple[Ints, Positions, Positions]:
    """Return the weights and the left and right positions of the segments between `times`."""
    m, n = opens.shape
    count = max(len(times) - 1, 0)
    weights = np.empty(count, np.int64)
    left, right = np.empty((count, m), np.int32), np.empty((count, m), np.int32)
    for k in range(count):
        weights[k] = times[k + 1] - times[k]
        for i in range(m):
            behind, ahead = (left[k - 1, i], right[k - 1, i]) if k else (np.int32(0), np.int32(0))
            while behind < n and closes[i, behind] <= times[k]:
                behind += 1
            while ahead < n and opens[i, ahead] <= times[k]:
                ahead += 1
            left[k, i], right[k, i] = behind, ahead
    return weights, left, right
