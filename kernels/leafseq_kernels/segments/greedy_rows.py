"""Few segments at the least time without constraints, after Engel's greedy method.

Idea: take the largest weight u for which every row has a span that leaves it deliverable in u less
time. A row with slack g may waste g: a span wastes what its two steps lack of u, and closing wastes
u.
Invariant: `rest` can be delivered in the time that is left. The largest weight never grows.
Cost: O(mn) to test a weight and O(mn min(n, 128)) to choose the spans, for each segment.
"""

from typing import NamedTuple

import numpy as np

from ..support.jit import Ints, Segments, helper, kernel
from ..timing.complexity import slowest_row
from .span_score import CLOSED, Blur, end_score, jitter

_WIDEST = 128  # Wider spans are looked at only while the row has no other.


class Stops(NamedTuple):
    """When a greedy run stops."""

    max_weight: int
    max_count: int  # Stop once this many segments cannot finish the field.
    max_steps: int  # The segments to take in this run.
    max_work: int  # In bixels visited.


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
def largest_weight(rest: Ints, slack: Ints, max_weight: int) -> int:
    """Return the largest weight up to `max_weight` that every row can take within its slack."""
    for i in range(len(rest)):
        fits, trial = 1, max_weight
        while fits < max_weight:
            if trial <= slack[i] or _least_waste(rest, i, trial) <= slack[i]:
                fits = trial
            else:
                max_weight = trial - 1
            trial = (fits + max_weight + 1) // 2
    return max_weight


@helper
def _best_span(
    rest: Ints, i: int, weight: int, slack: int, blur: Blur
) -> tuple[int, int, int, int]:
    """Return the ends and waste of the best span from a rise to a fall, and the bixels visited."""
    n = rest.shape[1]
    best, choice = -np.inf, (0, 0, weight)
    visited = n
    if weight <= slack:
        best = CLOSED + jitter(blur, i)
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
                score += jitter(blur, ((i + 1) * n + start) * n + last)
                if score > best:
                    best, choice = score, (start, last + 1, waste)
    return choice[0], choice[1], choice[2], visited


@kernel
def greedy_rows(rest: Ints, time: int, stops: Stops, blur: Blur) -> tuple[Segments, int]:
    """Take segments of weight 2 or more out of `rest`, whose least time is `time`.

    Return the segments and the work done.
    """
    m, n = rest.shape
    max_weight, max_count, max_steps, max_work = stops
    max_steps = min(max_count, max_steps, 1 + max_work // (m * n))
    weights = np.empty(max_steps, np.int64)
    left, right = np.empty((max_steps, m), np.int32), np.empty((max_steps, m), np.int32)
    slack = np.empty(m, np.int64)
    for i in range(m):
        slack[i] = time - slowest_row(rest, i * n, 1, n)
    count = done = 0
    while 0 < time <= max_weight * (max_count - count) and count < max_steps and done < max_work:
        weight = max_weight = largest_weight(rest, slack, min(max_weight, time))
        if weight == 1:
            break
        for i in range(m):
            start, stop, waste, visited = _best_span(
                rest, i, weight, slack[i], Blur(4099 * blur.seed + count, blur.noise)
            )
            left[count, i], right[count, i] = start, stop
            slack[i] -= waste
            done += visited
            for j in range(start, stop):
                rest[i, j] -= weight
        weights[count] = weight
        count, time = count + 1, time - weight
    return (weights[:count], left[:count], right[:count]), done
