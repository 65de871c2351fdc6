"""The sweep: turn the earliest bixel times into leaf positions.

Idea: a segment lasts from one moment at which a lit bixel opens or closes to the next. At time t
the right leaf has passed the bixels that have opened, and the left leaf those that have closed.
Invariant: positions are read off the timing at one instant, so they obey the timing's constraint,
closed pairs included.
Cost: O(mn log mn + km) for k segments. Small times are ranked by a table, without sorting.
"""

import numpy as np

from ..support.jit import Array, Ints, Segments, lean_kernel


@lean_kernel
def _rank(opens: Ints, closes: Ints, used: Array, times: Ints) -> int:
    """Fill in the breakpoints by the table `used`; return how many, or -1 if it is too short."""
    (m, n), last, count = opens.shape, 0, 0
    for i in range(m):
        last = max(last, closes[i, n - 1])
        if last >= len(used):
            return -1
        for j in range(n):
            lit = opens[i, j] < closes[i, j]
            used[opens[i, j]] |= lit
            used[closes[i, j]] |= lit
    for moment in range(last + 1):
        times[count] = moment
        count += int(used[moment])
    return count


def breakpoints(opens: Ints, closes: Ints) -> Ints:
    """Return the distinct times at which a lit bixel opens or closes, ascending."""
    times = np.empty(2 * opens.size + 1, np.int64)
    count = _rank(opens, closes, np.zeros(8 * opens.size, np.bool_), times)
    if count >= 0:
        return times[:count]
    lit = opens < closes
    times = np.sort(np.concatenate([opens[lit], closes[lit]]))
    return times[np.diff(times, prepend=-1) > 0]


@lean_kernel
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
