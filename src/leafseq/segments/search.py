"""Search for fewer segments at a fixed delivery time.

Each strategy is a generator that works for a few milliseconds and yields how much it did, in units
of roughly 10 ns. They take turns by that measure, not by the clock, so a search that ends in a
proof always gives the same answer; and between turns the deadline and Ctrl-C are noticed.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from leafseq_kernels.segments import partitions, row_fit
from leafseq_kernels.segments.adding_up import added_up
from leafseq_kernels.segments.count_bound import count_bound
from leafseq_kernels.segments.ordering import arrange
from leafseq_kernels.segments.partitions import Walk
from leafseq_kernels.segments.sequencing import WORK
from leafseq_kernels.support.constraints import NONE
from leafseq_kernels.support.jit import Array, Ints, Segments
from leafseq_kernels.timing.longest_path import path_time

from ..support.clock import Deadline
from ..support.delta import EXACT
from .segmentation import Segmentation
from .sequencing import runs_for, sequence

_TURN = 6_000_000
_PYTHON_WORK = 6000
_MAX_REDONE = 8
_NOISE = 2.5
_MAX_FOR_MULTISETS = 2000


@dataclass
class _Best:
    field: Ints
    segments: Segments
    bound: int

    @property
    def count(self) -> int:
        return len(self.segments[0])


def fewer_segments(result: Segmentation, constraint: int, deadline: Deadline) -> Segmentation:
    matrix, segments = result.matrix, (result.weights, result.left, result.right)
    # What is found for the matrix over its common factor serves, but proves nothing here.
    if (factor := math.gcd(*segments[0].tolist())) > 1:
        small, lighter = matrix // factor, (segments[0] // factor, *segments[1:])
        least = count_bound(small, result.delivery_time // factor)
        found, _ = _search(small, constraint, lighter, least, deadline)
        segments = factor * found[0], found[1], found[2]
    (weights, left, right), bound = _search(
        matrix, constraint, segments, result.count_bound, deadline
    )
    return replace(result, weights=weights, left=left, right=right, count_bound=bound)


def _search(
    field: Ints, constraint: int, segments: Segments, bound: int, deadline: Deadline
) -> tuple[Segments, int]:
    """Improve on `segments`; return the best found and a lower bound on their number."""
    best = _Best(field, segments, bound)
    strategies = [(_redo_some(best, constraint), 1 if constraint == NONE else 20)]
    if best.count <= _MAX_FOR_MULTISETS:
        strategies.append((_all_multisets(best, constraint), 6 if constraint == NONE else 1))
        if constraint == NONE:
            strategies.append((_nearby_multisets(best), 2))
    turns = [(0.0, k) for k in range(len(strategies))]
    while turns and best.count > best.bound and deadline.left():
        spent, k = heapq.heappop(turns)
        strategy, share = strategies[k]
        if work := next(strategy, 0):
            heapq.heappush(turns, (spent + work / share, k))
    return best.segments, best.bound


@cache
def compile_search(constraint: int) -> None:
    """Run each kernel of the search once, so that compiling does not use up a time limit."""
    field = np.array([[2, 5, 9, 4], [7, 1, 8, 3]])
    segments, _ = sequence(field[np.newaxis], constraint, runs_for(constraint, "greedy"))
    best = _Best(field, segments, 0)
    next(_all_multisets(best, constraint))
    list(itertools.islice(_redo_some(best, constraint), 8))
    if constraint == NONE:
        next(_nearby_multisets(best))
    count_bound(field, 0)
    arrange(segments, [len(segments[0])], False)


def _take(segments: Segments, chosen: Array) -> Segments:
    return segments[0][chosen], segments[1][chosen], segments[2][chosen]


def _redo_some(best: _Best, constraint: int) -> Iterator[int]:
    """Add up the lightest segments and a few others, and split the sum again at random."""
    rng = np.random.default_rng(0)
    current = best.segments
    for seed in itertools.count(1):
        if len(current[0]) > best.count + 2:
            current = best.segments
        weights = current[0]
        chosen = weights <= (1 if rng.random() < 0.8 else rng.choice(weights))
        chosen[rng.permutation(np.flatnonzero(~chosen))[: rng.integers(1, _MAX_REDONE + 1)]] = True
        if rng.random() < 0.1:
            chosen &= rng.random(len(weights)) < 0.7
        part = _take(current, chosen)
        field, time = added_up(part, best.field.shape[1]), int(part[0].sum())
        work = 0
        if time and path_time(field, EXACT, constraint) == time:
            # Now and then start below the largest weight, or accept a longer list.
            heaviest = int(rng.integers(part[0].max()) + 1) if rng.random() < 0.5 else time
            max_count = len(part[0]) + int(rng.random() < 0.1)
            runs = seed, 1, _NOISE, heaviest, max_count, _TURN
            found, (row,) = sequence(field[np.newaxis], constraint, runs)
            work = row[WORK]
            if len(found[0]) <= max_count:
                kept = _take(current, ~chosen)
                current = (
                    np.concatenate([kept[0], found[0]]),
                    np.concatenate([kept[1], found[1]]),
                    np.concatenate([kept[2], found[2]]),
                )
                if len(current[0]) < best.count:
                    best.segments = current
        yield work + field.size + _PYTHON_WORK


def _hardest_first(field: Ints) -> Ints:
    return np.argsort(-np.abs(np.diff(field, prepend=0, append=0)).sum(axis=1), kind="stable")


def _all_multisets(best: _Best, constraint: int) -> Iterator[int]:
    """Solve the unconstrained problem exactly. Under a constraint, that gives a lower bound."""
    field, time, fewest = best.field, int(best.segments[0].sum()), best.count
    space, rows = row_fit.workspace(field.shape[1]), _hardest_first(field)
    heavy, cursor = np.zeros(fewest + 1, np.int64), np.zeros(4, np.int64)
    heavy[0], cursor[partitions.DEPTH] = min(time, field.max()), 1
    status = partitions.PAUSED
    while status != partitions.EXHAUSTED:
        before, fewest = space.counters[row_fit.WORK], min(fewest, best.count)
        status = partitions.next_multiset(
            field, time, fewest - 1, Walk(heavy, cursor, rows), space, _TURN // 4
        )
        if status == partitions.FOUND:
            chosen = heavy[: cursor[partitions.DEPTH]]
            weights = np.concatenate([chosen, np.ones(time - chosen.sum(), np.int64)])
            fewest = len(weights)
            if constraint == NONE:
                found, failures = row_fit.fit_rows(
                    field, weights, rows, space, partitions.EFFORT, 0
                )
                best.segments = best.segments if failures else found
        if status == partitions.EXHAUSTED and not cursor[partitions.GAVE_UP]:
            best.bound = max(best.bound, fewest)
        yield int(space.counters[row_fit.WORK] - before) // 2 + _PYTHON_WORK


def _nearby_multisets(best: _Best) -> Iterator[int]:
    """Merge two weights of the best list, then shift time between weights until every row fits."""
    rng = np.random.default_rng(0)
    field, rows = best.field, _hardest_first(best.field)
    space = row_fit.workspace(field.shape[1])
    while True:
        count, failures = best.count, len(rows)
        weights = np.sort(best.segments[0])
        weights[rng.integers(1, count)] += weights[0]
        weights = weights[1:]
        for attempt in range(20 * count):
            trial = weights.copy()
            for _ in range(rng.integers(1, 3) if attempt else 0):
                giver, taker = rng.integers(count - 1, size=2)
                moved = min(trial[giver] - 1, rng.geometric(0.7))
                trial[giver] -= moved
                trial[taker] += moved
            before = space.counters[row_fit.WORK]
            found, failed = row_fit.fit_rows(
                field, -np.sort(-trial), rows, space, _TURN // 8, failures
            )
            if failed <= failures:
                weights, failures = trial, failed
            if not failed:
                best.segments = found
            yield int(space.counters[row_fit.WORK] - before) // 2 + _PYTHON_WORK
            if best.count < count:
                break
