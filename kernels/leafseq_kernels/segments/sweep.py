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
def _mark(opens: Ints, closes: Ints, used: Array) -> None:
    for i in range(opens.shape[0]):
        for j in range(opens.shape[1]):
            lit = opens[i, j] < closes[i, j]
            used[opens[i, j]] |= lit
            used[closes[i, j]] |= lit


def breakpoints(opens: Ints, closes: Ints) -> Ints:
    """Return the distinct times at which a lit bixel opens or closes, ascending."""
    time = closes[:, -1].max()
    if time < 8 * opens.size:
        _mark(opens, closes, used := np.zeros(time + 1, np.bool_))
        return used.nonzero()[0]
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
