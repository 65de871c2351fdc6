"""Segments for each field of a stack: its sweep, or the best of some greedy runs.

Idea: a run takes heavy segments out of the field over its common factor, so that the unit cannot
change the count. The sweep delivers what it leaves. Runs differ in how they break ties.
Invariant: the last field's place holds the fewest segments found so far, at first its sweep's.
Cost: that of the sweep and of the runs, which is limited.
"""

from typing import Any, TypeAlias

import numpy as np

from ..support.jit import Ints, Segments, kernel, lean_kernel
from ..support.lanes import get, put
from . import greedy_constrained, greedy_rows
from .common_factor import common_factor
from .count_bound import count_bound
from .greedy_rows import Stops
from .span_score import Blur
from .sweep import count_segments, fill_segments

COLUMNS = 4
STOP, TIME, BOUND, WORK = range(COLUMNS)
"""Of the table. A field's segments end before number STOP; WORK counts bixels visited."""
ANY = 2**62
"""No limit on a weight or a count."""

Runs: TypeAlias = tuple[int, int, float, int, int, int]
"""The first seed and how many; the noise; and the most for a run's first weight, count and work."""

_WORK_FOR_RERUNS = 500_000
_FIRST_NOISE = 0.01  # With seed 0, which is nearly the plain method.


@lean_kernel
def _copy(source: Segments, count: int, target: Segments, at: int) -> None:
    m = source[1].shape[1]
    for k in range(count):
        put(target[0], at + k, get(source[0], k))
    for k in range(count * m):
        put(target[1], at * m + k, get(source[1], k))
        put(target[2], at * m + k, get(source[2], k))


@lean_kernel
def _divide(field: Ints, rest: Ints) -> int:
    factor = common_factor(field)
    for at in range(field.size):
        put(rest, at, get(field, at) // factor if factor > 1 else get(field, at))
    return factor


def sequence_stack(
    stack: Ints, constraint: int | None, runs: Runs | None, most: int, table: Ints
) -> Segments:
    """Return the segments of checked, C-ordered fields, one field after another, and fill a table.

    The arrays may have room to spare. A field whose sweep has over `most` segments ends the work:
    the last STOP is then minus that count. None stands for NONE.
    """
    (fields, m, n), stop = stack.shape, 0
    front, times = np.empty((2, m, 1), np.int64), np.empty((2 * m, n), np.int64)
    moments, ranks = np.empty(2 * m * n + 1, np.int64), np.empty(4 * m * n + 256, np.int64)
    space = front, times, moments, ranks
    leaves = np.empty((0, m), np.int32)
    segments = moments[:0], leaves, leaves
    for f in range(fields):
        start, fewest = stop, count_segments(stack[f], constraint, space)
        if fewest > most:
            table[fields - 1, STOP] = -fewest
            break
        if start + fewest > len(segments[0]):  # The fields to come may well be like those so far.
            each = start // f if f else fewest // (1 if runs is None else 4)
            room, old = start + fewest + (fields - 1 - f) * 9 * (each + 1) // 8, segments
            left, right = np.empty((room, m), np.int32), np.empty((room, m), np.int32)
            segments = np.empty(room, np.int64), left, right
            _copy(old, start, segments, 0)
        time = fill_segments(space, segments, start, start + fewest)
        bound, done = count_bound(stack[f], time), 0
        if runs is not None:
            first_seed, seeds, noise, first_weight, max_count, max_work = runs
            room, rest = min(fewest, 1 + max_work // (m * n)), np.empty((m, n), np.int64)
            left, right = np.empty((room, m), np.int32), np.empty((room, m), np.int32)
            heavy = np.empty(room, np.int64), left, right
            if constraint is None:
                tools: Any = np.empty((greedy_rows.TOOLS, max(m, n + 1)), np.int64)
            else:
                tools = greedy_constrained.tools_for(m, n)
            for seed in range(first_seed, first_seed + seeds):
                if fewest <= bound or done > _WORK_FOR_RERUNS:
                    break
                factor, blur = _divide(stack[f], rest), Blur(seed, noise if seed else _FIRST_NOISE)
                stops = Stops(first_weight // factor, min(fewest - 1, max_count), max_work)
                job = rest, time // factor, stops, blur, tools, heavy
                if constraint is None:
                    taken, work = greedy_rows.peel(*job)
                else:
                    taken, work = greedy_constrained.peel(constraint, *job)
                count, done = taken + count_segments(rest, constraint, space), done + work
                if count < fewest:
                    fewest = count
                    _copy(heavy, taken, segments, start)
                    fill_segments(space, segments, start + taken, start + count)
                    for k in range(start, start + count if factor > 1 else start):
                        segments[0][k] *= factor
        stop = table[f, STOP] = start + fewest
        table[f, TIME], table[f, BOUND], table[f, WORK] = time, bound, done
    return segments


compiled = kernel(sequence_stack)
"""For the sweep, or with no constraint. Otherwise, call the plain function: a run then takes far
longer than a call, and compiling the loop around it would take seconds."""
