"""The greedy method as a whole: a few runs with different tie-breaks, each finished by the sweep.

Idea: the runs take out the segments of weight 2 or more. The sweep delivers what is left, be it the
unit weights or, once the work is spent, most of a very large field.
Invariant: the best list so far is never longer than the sweep's, which it starts as.
Cost: capped by `work`, in bixels visited, plus a sweep for each run.

`coupling` is the rule, or None for no constraint, which spares compiling the coupled method.
"""

from ..support.constraints import NONE
from ..support.jit import Ints, Segments, kernel
from .greedy_constrained import greedy_coupled
from .greedy_rows import greedy_rows
from .lists import join
from .sweep import sweep

WORK = 60_000_000
"""The usual cap: under a second."""

_RUNS_FREE, _RUNS_COUPLED = 4, 8
_WORK_FOR_RERUNS = 500_000
_NOISE = 0.4


@kernel
def greedy(field: Ints, coupling: int | None, room: int, work: int) -> tuple[Segments, int]:
    """Return few segments, and how many the sweep needs. If that is over `room`, return none."""
    rule = NONE if coupling is None else coupling
    best, needed = sweep(field, rule, room)
    time = done = 0
    for weight in best[0]:
        time += weight
    for seed in range(_RUNS_FREE if coupling is None else _RUNS_COUPLED):
        most = len(best[0]) - 1
        if most < 1 or done > _WORK_FOR_RERUNS:
            break
        rest, noise = field.copy(), _NOISE if seed else 0.01
        if coupling is None:
            heavy, spent = greedy_rows(rest, time, time, most, most, work, seed, noise)
        else:
            heavy, spent = greedy_coupled(rest, time, rule, time, most, most, work, seed, noise)
        light, count = sweep(rest, rule, most - len(heavy[0]))
        if len(heavy[0]) + count <= most:
            best = join(heavy, light)
        done += spent
    return best, needed
