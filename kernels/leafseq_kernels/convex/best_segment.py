"""The legal segment of greatest total gain.

Idea: a row's best span is Kadane's scan. Under ICC two neighbouring spans are legal exactly when
they share a leaf position, so the state is one position and not two: the best gain of the rows so
far, given that the last span touches it. Two scans carry that from row to row.
Invariant: ``best[i, p]`` is the greatest gain of rows 0..i - 1 if row i - 1 touches position p.
Cost: O(mn) time and memory.
"""

import numpy as np

from ..support.jit import Positions, Reals, helper, kernel


@helper
def best_span(gain: Reals, i: int) -> tuple[float, int, int]:
    """Return the gain and ends of row i's best span, which is closed if nothing gains."""
    best, left, right = 0.0, 0, 0
    run, start = 0.0, 0
    for j in range(gain.shape[1]):
        run += gain[i, j]
        if run > best:
            best, left, right = run, start, j + 1
        if run <= 0:
            run, start = 0.0, j + 1
    return best, left, right


@helper
def _best_rows(gain: Reals) -> float:
    total = 0.0
    for i in range(len(gain)):
        best = run = 0.0
        for j in range(gain.shape[1]):
            run = max(run + gain[i, j], 0.0)
            best = max(best, run)
        total += best
    return total


@kernel
def _touching(gain: Reals) -> Reals:
    m, n = gain.shape
    best, scans = np.zeros((m + 1, n + 1)), np.zeros((2, n + 1))
    for i in range(m):
        # `run` is the best span that ends here; `linked` has also touched the row above.
        run, linked = 0.0, best[i, 0]
        scans[0, 0], scans[1, 0] = run, linked
        for p in range(1, n + 1):
            run = max(run + gain[i, p - 1], 0.0)
            linked = max(linked + gain[i, p - 1], best[i, p] + run)
            scans[0, p], scans[1, p] = run, linked
        run, linked = 0.0, best[i, n]
        best[i + 1, n] = scans[1, n]
        for p in range(n - 1, -1, -1):
            run = max(run + gain[i, p], 0.0)
            linked = max(linked + gain[i, p], best[i, p] + run)
            best[i + 1, p] = max(scans[1, p] + run, scans[0, p] + linked)
    return best


@helper
def _reach(gain: Reals, i: int, start: int, way: int) -> tuple[float, int]:
    """Return the gain and end of the best span from a position, leftwards (-1) or rightwards."""
    best, end, run = 0.0, start, 0.0
    for p in range(start + way, -1 if way < 0 else gain.shape[1] + 1, way):
        run += gain[i, p - int(way > 0)]
        if run > best:
            best, end = run, p
    return best, end


@helper
def _link(gain: Reals, above: Reals, i: int, here: int) -> int:
    """Return where the best span of row i through position `here` touches the row above."""
    n = gain.shape[1]
    best, link = -np.inf, here
    for way in (1, -1):
        far = 0 if way > 0 else n
        run, linked, at = 0.0, float(above[far]), far
        for p in range(far + way, here + way, way):
            entry = gain[i, p - int(way > 0)]
            run, linked = max(run + entry, 0.0), linked + entry
            if above[p] + run >= linked:
                linked, at = float(above[p]) + run, p
        linked += _reach(gain, i, here, way)[0]
        if linked > best:
            best, link = linked, at
    return link


@kernel
def best_gain(gain: Reals, icc: bool) -> float:
    """Return the best segment's gain alone."""
    if not icc:
        return _best_rows(gain)
    best, top = _touching(gain), 0.0
    for p in range(best.shape[1]):
        top = max(top, best[len(gain), p])
    return top


@kernel
def find_best(gain: Reals, icc: bool, left: Positions, right: Positions) -> float:
    """Fill in the best segment's positions and return its gain."""
    m, n = gain.shape
    total = 0.0
    if not icc:
        for i in range(m):
            value, left[i], right[i] = best_span(gain, i)
            total += value
        return total
    best, here = _touching(gain), 0
    for p in range(n + 1):
        if best[m, p] > total:
            total, here = best[m, p], p
    for i in range(m - 1, -1, -1):
        link = _link(gain, best[i], i, here)
        left[i] = _reach(gain, i, min(here, link), -1)[1]
        right[i] = _reach(gain, i, max(here, link), 1)[1]
        here = link
    return total
