"""Few segments at the least time without constraints, after Engel's greedy method.

Idea: take the largest weight u for which every row has a span that leaves it deliverable in u less
time. A row with slack g may waste g: a span wastes what its two steps lack of u, and closing wastes
u.
Invariant: `rest` can be delivered in the time that is left. The largest weight never grows.
Cost: O(mn) to test a weight and O(mn min(n, 128)) to choose the spans, for each segment.
"""

import numpy as np

from ..support.jit import Ints, Segments, helper, kernel
from ..timing.complexity import slowest_row
from .span_score import CLOSED, end_score, jitter

_WIDEST = 128  # Wider spans are looked at only while the row has no other.


@helper
def _least_waste(rest: Ints, i: int, weight: int) -> int:
    n = rest.shape[1]
    least = opening = weight
    before = 0
    for j in range(n):
        entry = rest[i, j]
        after = rest[i, j + 1] if j + 1 < n else 0
        opening = min(opening, max(0, weight - entry + before)) if entry >= weight else weight
        least = min(least, opening + max(0, weight - entry + after))
        before = entry
    return least


@helper
def largest_weight(rest: Ints, slack: Ints, most: int) -> int:
    """Return the largest weight up to `most` that every row can take within its slack."""
    for i in range(len(rest)):
        fits, trial = 1, most
        while fits < most:
            if trial <= slack[i] or _least_waste(rest, i, trial) <= slack[i]:
                fits = trial
            else:
                most = trial - 1
            trial = (fits + most + 1) // 2
    return most


@helper
def _best_span(
    rest: Ints, i: int, weight: int, slack: int, seed: int, noise: float
) -> tuple[int, int, int, int]:
    """Return the ends and waste of the best span from a rise to a fall, and the bixels visited."""
    n = rest.shape[1]
    best, choice = -np.inf, (0, 0, weight)
    visited = n
    if weight <= slack:
        best = CLOSED + noise * jitter(seed, i)
    for start in range(n):
        rise = rest[i, start] - (rest[i, start - 1] if start else 0)
        if rise <= 0 or weight - rise > slack:
            continue
        for last in range(start, min(n, start + _WIDEST) if best > -np.inf else n):
            if rest[i, last] < weight:
                break
            visited += 1
            fall = rest[i, last] - (rest[i, last + 1] if last + 1 < n else 0)
            waste = max(0, weight - rise) + max(0, weight - fall)
            if fall > 0 and waste <= slack:
                score = end_score(rise, weight) + end_score(fall, weight)
                score += noise * jitter(seed, ((i + 1) * n + start) * n + last)
                if score > best:
                    best, choice = score, (start, last + 1, waste)
    return choice[0], choice[1], choice[2], visited


@kernel
def greedy_rows(
    rest: Ints, time: int, cap: int, most: int, steps: int, work: int, seed: int, noise: float
) -> tuple[Segments, int]:
    """Take up to `steps` segments, of weights 2..`cap`, out of `rest`, whose least time is `time`.

    Stop early when `most` segments cannot finish the field, or after visiting about `work` bixels.
    `noise` blurs the ranking of spans, in a way that `seed` decides. Return the segments and the
    work done.
    """
    m, n = rest.shape
    room = min(most, steps, 1 + work // (m * n))
    weights = np.empty(room, np.int64)
    left, right = np.empty((room, m), np.int32), np.empty((room, m), np.int32)
    slack = np.empty(m, np.int64)
    for i in range(m):
        slack[i] = time - slowest_row(rest, i * n, 1, n)
    count = done = 0
    while 0 < time <= cap * (most - count) and count < room and done < work:
        weight = cap = largest_weight(rest, slack, min(cap, time))
        if weight == 1:
            break
        for i in range(m):
            start, stop, waste, visited = _best_span(
                rest, i, weight, slack[i], 4099 * seed + count, noise
            )
            left[count, i], right[count, i] = start, stop
            slack[i] -= waste
            done += visited
            for j in range(start, stop):
                rest[i, j] -= weight
        weights[count] = weight
        count, time = count + 1, time - weight
    return (weights[:count], left[:count], right[:count]), done
