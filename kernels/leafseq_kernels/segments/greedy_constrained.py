"""Few segments at the least time when neighbouring rows constrain each other.

Idea: as without constraints, take the largest weight that shortens the field by as much.
Propagation (phases.py) rules out most weights by bisection. For the rest, fix one row's span at a
time and propagate; when a row has no span left, start again with the rows that are to blame.
Invariant: `rest` can be delivered in the time that is left, and keeps the order that TGC follows.
Cost: about O(mn) for each attempt; the attempts and the total work are limited.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ..support.jit import Array, Ints, Positions, Segments, helper, inline, lean_kernel
from ..support.lanes import load, store, zeros
from ..timing.complexity import walk_rows
from .greedy_rows import Stops, goes_on, largest_weight
from .phases import DEAD, LEFT, OPEN, RIGHT, Phases, Step, allocate, fix, propagate, reset
from .span_score import CLOSED, Blur, end_score, jitter

_ATTEMPTS = 16
_TRIES_PER_ROW = 4


class Dive(NamedTuple):
    saved: Array  # The bounds before the latest choice.
    blame: Array  # How often each row has failed.
    left: Positions
    right: Positions


Tools: TypeAlias = tuple[Phases, Array, Array, Ints, Array]
"""Scratch: the propagator's arrays, two copies of its bounds, and each row's slack and blame."""


def tools_for(m: int, n: int) -> Tools:
    state = allocate(m, n)
    root, saved = np.empty((2, *state.bounds.shape))
    return state, root, saved, np.empty(m, np.int64), np.empty(m)


@helper
def _copy_rows(source: Array, target: Array, marked: Array, everything: bool) -> None:
    """Copy the marked rows of bounds, or all of them, and clear the marks."""
    size, like = source.size // len(marked), zeros(source, 8)  # A row is a whole number of vectors.
    for i in range(len(marked)):
        if marked[i] or everything:
            marked[i] = False
            for at in range(i * size, (i + 1) * size, len(like)):
                store(target, at, load(source, at, like))


@helper
def _best_span(
    step: Step, i: int, bounds: Array, below: float, blur: Blur
) -> tuple[float, int, int]:
    """Return the score and ends of row i's best live span that scores under `below`."""
    rest, weight, time, _ = step
    n = rest.shape[1]
    best, choice = -np.inf, (0, 0)
    closable = True
    for start in range(n):
        closable &= min(bounds[i, 0, LEFT, start], bounds[i, 0, RIGHT, start]) < DEAD
        before = rest[i, start - 1] if start else 0
        clock = bounds[i, 0, LEFT, start - 1] if start else 0.0
        rise = rest[i, start] - before
        for j in range(start, n):
            entry = rest[i, j] - weight
            clock = max(clock + max(0, before - entry), bounds[i, 0, OPEN, j])
            if clock + entry + bounds[i, 1, OPEN, j] > time:
                break
            before, after = entry, rest[i, j + 1] if j + 1 < n else 0
            if clock + max(entry, after) + (bounds[i, 1, RIGHT, j + 1] if j + 1 < n else 0) <= time:
                fall = rest[i, j] - after
                # Ends that waste nothing count for more here, and so does a narrow span: it leaves
                # the neighbours more choice.
                score = end_score(rise, weight) + end_score(fall, weight) - (j + 1 - start) / n
                score += int(rise > weight) + int(fall > weight)
                score += jitter(blur, ((i + 1) * n + start) * n + j)
                if best < score < below:
                    best, choice = score, (start, j + 1)
    score = CLOSED + jitter(blur, i)
    if closable and best < score < below:
        best, choice = score, (0, 0)
    return best, choice[0], choice[1]


@inline
def _dive(step: Step, state: Phases, dive: Dive, blur: Blur) -> bool:
    """Fix every row, the most blamed first, undoing only the latest choice on a failure."""
    m, n = step.rest.shape
    saved, blame, left, right = dive
    bounds = state.bounds
    _copy_rows(bounds, saved, state.touched, True)
    for i in range(m):
        left[i] = -1
    for _ in range(m):
        i = -1
        for k in range(m):
            if left[k] < 0 and (i < 0 or blame[k] > blame[i]):
                i = k
        score, failed = np.inf, i
        for _ in range(_TRIES_PER_ROW):
            score, left[i], right[i] = _best_span(step, i, bounds, score, blur)
            if score == -np.inf:
                break
            fix(state, i, left[i], right[i], n)
            failed = propagate(step, state)
            if failed < 0:
                break
            blame[failed] += 0.3
            _copy_rows(saved, bounds, state.touched, False)
        if failed >= 0:
            blame[i] += 1
            return False
        _copy_rows(bounds, saved, state.touched, False)
    for i in range(m):  # The leftmost live positions of closed pairs agree with each other.
        if left[i] == right[i]:
            while left[i] < n and bounds[i, 0, RIGHT, left[i]] >= DEAD:
                left[i] += 1
            right[i] = left[i]
    return True


@inline
def _heaviest(step: Step, state: Phases, low: int, left: Positions, right: Positions) -> int:
    """Bisect for the largest weight from `low` to the step's that propagation allows.

    With positions, all rows are fixed to them, and the answer is exact.
    """
    rest, high, time, constraint = step
    time, weight = time + high, high
    while low < high:
        trial = Step(rest, weight, time - weight, constraint)
        reset(trial, state)
        for i in range(len(left)):
            fix(state, i, left[i], right[i], rest.shape[1])
        for i in range(len(left)):
            state.stale[i, 0] = state.stale[i, 1] = True
        low, high = (weight, high) if propagate(trial, state) < 0 else (low, weight - 1)
        weight = (low + high + 1) // 2
    return low


@lean_kernel
def peel(
    constraint: int, rest: Ints, time: int, stops: Stops, blur: Blur, tools: Tools, taken: Segments
) -> tuple[int, int]:
    """As in greedy_rows.py, under a constraint. The sweep must deliver `rest` in `time`."""
    (m, n), (weights, left, right), (state, root, saved, slack, blame) = rest.shape, taken, tools
    count, max_weight, max_work = 0, time, stops.max_work
    state.work[0], state.work[1] = 0, 2 * max_work
    for i in range(m):
        blame[i] = 0
    while (
        count < len(weights)
        and state.work[0] < max_work
        and goes_on(stops, time, max_weight, count)
    ):
        for i in range(m):
            slack[i] = time - walk_rows(rest, i * n, 1, n)[0]
            blame[i] = blame[i] / 2 - slack[i] / time
        weight = largest_weight(rest, slack, min(time, max_weight if count else stops.first_weight))
        found, failed = False, weight + 1
        while not found and weight > 1 and state.work[0] < max_work:
            step = Step(rest, weight, time - weight, constraint)
            reset(step, state)
            if propagate(step, state) >= 0:
                below = Step(rest, weight - 1, time - weight + 1, constraint)
                weight = _heaviest(below, state, 1, left[count, :0], right[count, :0])
                failed = weight + 1
                continue
            _copy_rows(state.bounds, root, state.touched, True)
            for attempt in range(_ATTEMPTS):
                seed = 4099 * blur.seed + _ATTEMPTS * count + attempt
                dive = Dive(saved, blame, left[count], right[count])
                found = _dive(step, state, dive, Blur(seed, blur.noise + attempt / 10))
                if found or state.work[0] >= max_work:
                    break
                _copy_rows(root, state.bounds, state.touched, True)
            if not found:
                weight, failed = weight - max(1, weight // 16), weight
        if found:  # Only a shape's greatest weight is sure to level something out.
            step = Step(rest, failed - 1, time - failed + 1, constraint)
            weight = _heaviest(step, state, weight, left[count], right[count])
        if not found:
            break
        max_weight = weight if count or stops.first_weight >= time else max_weight
        for i in range(m):
            for j in range(left[count, i], right[count, i]):
                rest[i, j] -= weight
        weights[count] = weight
        count, time = count + 1, time - weight
    return count, state.work[0]
