"""The 2δ-min-max sequence of a row, and its least and greatest optimal rows (Theorems 2 and 3).

Idea: follow the running extreme, and confirm it as soon as the row has moved more than 2δ back.
An optimal row sits δ above each confirmed minimum and δ below each maximum, monotone in between.
Invariant: `first` and `last` are the outermost columns that attain the unconfirmed extreme.
Cost: O(n).
"""

import numpy as np

from ..support.jit import Ints, kernel


@kernel
def extrema(row: Ints, delta: int) -> Ints:
    """Return (first, last) columns of the minima and maxima in turn; the borders are -1 and n."""
    n = len(row)
    found = np.empty((n + 2, 2), np.int64)
    count, sign, extreme, first, last = 0, -1, 0, -1, -1
    # A row that never exceeds 2δ has one maximum if it exceeds δ: any threshold below it will do.
    top = row.max()
    threshold = top - 1 if delta < top <= 2 * delta else 2 * delta
    for j in range(n + 1):
        entry = row[j] if j < n else 0
        if sign * (extreme - entry) > (threshold if count == 0 or j == n else 2 * delta):
            found[count, 0], found[count, 1] = first, last
            count, sign, extreme, first, last = count + 1, -sign, entry, j, j
        elif sign * (entry - extreme) > 0:
            extreme, first, last = entry, j, j
        elif entry == extreme:
            last = j
    found[0, 0] = found[0, 1] = -1
    found[count, 0] = found[count, 1] = n
    return found[: count + 1]


@kernel
def optimal_rows(row: Ints, delta: int, turns: Ints) -> tuple[Ints, Ints]:
    """Return the entrywise least and greatest rows of least time, given the row's `extrema`."""
    n = len(row)
    lower, upper = np.zeros(n, np.int64), np.zeros(n, np.int64)
    for t in range(1, len(turns), 2):
        first, last = turns[t, 0], turns[t, 1]
        peak = row[first] - delta
        lower[first : last + 1] = peak
        upper[first : last + 1] = peak
        for step in (1, -1):
            foot = turns[t - 1, 1] if step == 1 else turns[t + 1, 0]
            summit = first if step == 1 else last
            level = row[foot] + delta if 0 <= foot < n else 0
            if 0 <= foot < n:
                lower[turns[t - step, 0] : turns[t - step, 1] + 1] = level
                upper[turns[t - step, 0] : turns[t - step, 1] + 1] = level
            for j in range(foot + step, summit, step):
                level = lower[j] = max(level, row[j] - delta)
            level = peak
            for j in range(summit - step, foot, -step):
                level = upper[j] = min(level, row[j] + delta)
    return lower, upper
