"""The segment of greatest total gain whose opening is one piece.

Idea: as for the best segment under ICC, but neighbouring spans must share a bixel, and the piece
may start and end in any row.
Invariant: ``best[i, j]`` is the greatest gain of a piece whose last row is i and opens column j.
Cost: O(mn).
"""

import numpy as np

from ..support.jit import Positions, Reals, helper, kernel


@helper
def _extend(gain: Reals, i: int, start: int, way: int) -> int:
    """Return the last column of the best span that goes on from a column, leftwards (-1) or not."""
    best, end, run, j = 0.0, start, 0.0, start + way
    while 0 <= j < gain.shape[1]:
        run += gain[i, j]
        if run > best:
            best, end = run, j
        j += way
    return end


@kernel
def find_best_piece(
    gain: Reals, left: Positions, right: Positions, all_rows: bool = False
) -> float:
    """Fill in the positions, with closed pairs at 0, and return the gain. Holes are -inf.

    With `all_rows`, the piece must reach from the first row to the last.
    """
    m, n = gain.shape
    best, links = np.full((m, n), -np.inf), np.empty((m, n), np.int64)
    scans, sources = np.empty((2, 2, n)), np.empty((2, n), np.int64)
    nothing = -np.inf if all_rows else 0.0
    top, i, here = nothing, -1, 0
    for row in range(m):
        left[row] = right[row] = 0
        for way in range(2):
            # `run` is the best span that ends before j; `linked` includes j and meets the row
            # above.
            run, linked, source = 0.0, -np.inf, 0
            for step in range(n):
                j = n - 1 - step if way else step
                above = max(nothing, best[row - 1, j]) if row else 0.0
                if above + run >= linked:
                    linked, source = above + run, j
                linked += gain[row, j]
                scans[way, 0, j], scans[way, 1, j], sources[way, j] = run, linked, source
                run = max(0.0, run + gain[row, j])
        for j in range(n):
            for way in range(2):
                if scans[way, 1, j] + scans[1 - way, 0, j] > best[row, j]:
                    best[row, j], links[row, j] = (
                        scans[way, 1, j] + scans[1 - way, 0, j],
                        sources[way, j],
                    )
            if best[row, j] > top and (row == m - 1 or not all_rows):
                top, i, here = best[row, j], row, j
    while i >= 0 and best[i, here] > nothing:
        link = links[i, here]
        left[i], right[i] = (
            _extend(gain, i, min(here, link), -1),
            _extend(gain, i, max(here, link), 1) + 1,
        )
        i, here = i - 1, link
    return top
