"""The greedy method as a whole: a few runs with different tie-breaks, each finished by the sweep.

Idea: the runs take out the segments of weight 2 or more. The sweep delivers what is left, be it the
unit weights or, once the work is spent, most of a very large field.
Invariant: the best list so far is never longer than the sweep's, which it starts as.
Cost: limited by `max_work`, in bixels visited, plus a sweep for each run.

`constraint` is None in place of NONE, which spares compiling the constrained method.
"""

from ..support.constraints import NONE
from ..support.jit import Ints, Segments, kernel
from .greedy_constrained import greedy_constrained
from .greedy_rows import Stops, greedy_rows
from .lists import join
from .span_score import Ties
from .sweep import sweep

WORK = 60_000_000
"""The usual limit: under a second."""

_RUNS_FREE, _RUNS_CONSTRAINED = 4, 8
_WORK_FOR_RERUNS = 500_000
_NOISE = 0.4


@kernel
def greedy(
    field: Ints, constraint: int | None, max_count: int, max_work: int
) -> tuple[Segments, int]:
    """Return few segments, and how many the sweep needs. Past `max_count`, return none."""
    code = NONE if constraint is None else constraint
    best, needed = sweep(field, code, max_count)
    time = done = 0
    for weight in best[0]:
        time += weight
    for seed in range(_RUNS_FREE if constraint is None else _RUNS_CONSTRAINED):
        fewer = len(best[0]) - 1
        if fewer < 1 or done > _WORK_FOR_RERUNS:
            break
        rest, ties = field.copy(), Ties(seed, _NOISE if seed else 0.01)
        stops = Stops(time, fewer, fewer, max_work)
        if constraint is None:
            heavy, spent = greedy_rows(rest, time, stops, ties)
        else:
            heavy, spent = greedy_constrained(rest, time, code, stops, ties)
        light, count = sweep(rest, code, fewer - len(heavy[0]))
        if len(heavy[0]) + count <= fewer:
            best = join(heavy, light)
        done += spent
    return best, needed
