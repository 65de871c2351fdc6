"""With few segments, it may be better to shape some beams well than all of them crudely."""

import math

import numpy as np

from leafseq_kernels.support.jit import Reals

from ..dose.bound import relax
from ..dose.objective import Objective
from ..support.clock import Deadline
from .demands import Demands

_SEGMENTS_A_BEAM = 1, 1.5, 2.2  # Which is best differs from case to case, so each is tried.
_DROPPED = 0.15  # The share of the beams that fall dark at a time.
_RECOVERY = 1 / 3  # Of the steps that found the free fluence, for the others to make up for them.


def beams_to_try(
    objective: Objective, free: Reals, demands: Demands, steps: int, deadline: Deadline
) -> list[Reals]:
    """Return the free fluence of ever fewer beams. Those that would be missed least go first."""
    most = demands.max_per_beam or math.inf
    counts = {math.ceil(demands.max_segments / min(each, most)) for each in _SEGMENTS_A_BEAM}
    used, found = np.ones(len(free), bool), []
    for count in sorted({min(count, len(free)) for count in counts}, reverse=True):
        while (now := int(used.sum())) > count:
            loss = np.where(used, (objective.curvature * free**2).sum(axis=(1, 2)), np.inf)
            used[np.argsort(loss)[: min(now - count, math.ceil(_DROPPED * now))]] = False
            mask = objective.mask & used[:, np.newaxis, np.newaxis]
            recovery = range(int(_RECOVERY * steps) if deadline.left() else 0)
            free = relax(objective, free, 0, recovery, mask)
        found.append(free)
    return found
