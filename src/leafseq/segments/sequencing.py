"""Segments for a checked field, by the sweep or the greedy method."""

from typing import Literal, TypeAlias

import numpy as np

from leafseq_kernels.segments.greedy_constrained import greedy_constrained
from leafseq_kernels.segments.greedy_rows import Stops, greedy_rows
from leafseq_kernels.segments.span_score import Blur
from leafseq_kernels.segments.sweep import breakpoints, sweep
from leafseq_kernels.support.constraints import NONE
from leafseq_kernels.support.jit import Ints, Segments
from leafseq_kernels.timing.longest_path import timing

from ..support.delta import EXACT
from ..support.errors import InputError
from ..support.memory import MAX_BYTES, check_memory
from ..support.spelling import either, spelled

Method: TypeAlias = Literal["auto", "sweep", "greedy", "search"]

_WORK = 60_000_000  # The greedy method's usual limit, in bixels visited: under a second.
_RUNS_FREE, _RUNS_CONSTRAINED = 4, 8
_WORK_FOR_RERUNS = 500_000
_NOISE = 0.4
_BYTES_PER_BIXEL = 120  # Of the field's copies, times and breakpoints.
_BYTES_OF_PYTHON = 2**27 + 2**26  # With Numba and its compiled code.


class Swept:
    """The sweep of a field. Its segments are counted at once, and built only on request."""

    def __init__(self, field: Ints, constraint: int) -> None:
        self._timing = timing(field, EXACT, constraint)
        self._times = breakpoints(*self._timing)
        self.count = max(len(self._times) - 1, 0)
        self.time = int(self._times[-1] - self._times[0]) if self.count else 0

    def after(self, *first: Segments) -> Segments:
        """Return some segments, and then the sweep's."""
        start, m = sum(len(part[0]) for part in first), len(self._timing[0])
        count = start + self.count
        weights, left, right = (
            np.empty(count, np.int64),
            np.empty((count, m), np.int32),
            np.empty((count, m), np.int32),
        )
        at = 0
        for part in first:
            own, at = slice(at, at + len(part[0])), at + len(part[0])
            weights[own], left[own], right[own] = part
        sweep(*self._timing, self._times, (weights[start:], left[start:], right[start:]))
        return weights, left, right


def sequence(field: Ints, constraint: int, method: Method, seconds: float = 1.0) -> Segments:
    """Sweep, or take greedy segments with the share of its work that fits in `seconds`."""
    check_memory(_BYTES_PER_BIXEL * field.size, "sequencing it", "use larger bixels")
    swept = Swept(field, constraint)
    size = 8 * (len(field) + 1) * swept.count * (5 if method == "search" else 1)  # It keeps copies.
    size += _BYTES_PER_BIXEL * field.size + _BYTES_OF_PYTHON
    if size > MAX_BYTES:
        check_memory(size, f"its {swept.count} segments", _fewer())
    try:
        if method == "sweep":
            return swept.after()
        return _greedy(field, constraint, swept, int(_WORK * min(seconds, 1.0)))
    except MemoryError:
        raise InputError(f"memory ran out for its {swept.count} segments; {_fewer()}") from None


def _fewer() -> str:
    return f"round it to fewer {spelled('levels')}, or use {either('leafseq fit', 'fit')}"


def peel(rest: Ints, time: int, constraint: int, stops: Stops, blur: Blur) -> tuple[Segments, int]:
    """Take greedy segments of weight 2 or more out of `rest`; return them and the work done."""
    if constraint == NONE:
        return greedy_rows(rest, time, stops, blur)
    return greedy_constrained(rest, time, constraint, stops, blur)


def _greedy(field: Ints, constraint: int, swept: Swept, max_work: int) -> Segments:
    """Keep the best of a few runs. The sweep delivers what each leaves, which may be most of it."""
    best: tuple[Segments, ...] = ()
    time, fewest, done = swept.time, swept.count, 0
    for seed in range(_RUNS_FREE if constraint == NONE else _RUNS_CONSTRAINED):
        if fewest < 2 or done > _WORK_FOR_RERUNS:
            break
        rest, stops = field.copy(), Stops(time, fewest - 1, fewest - 1, max_work)
        heavy, work = peel(rest, time, constraint, stops, Blur(seed, _NOISE if seed else 0.01))
        light, done = Swept(rest, constraint), done + work
        if len(heavy[0]) + light.count < fewest:
            best, swept, fewest = (heavy,), light, len(heavy[0]) + light.count
    return swept.after(*best)
