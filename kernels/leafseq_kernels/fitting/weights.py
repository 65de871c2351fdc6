"""The best weights for fixed leaves.

Idea: the misfit is a quadratic in the weights, so take exact steps in each weight in turn.
Invariant: the misfit never rises, and no weight falls below its limit.
Cost: O(mn) for each step.
"""

import math

import numpy as np

from ..support.jit import Reals, kernel
from .beam import Beam, Limits, Misfit, add_segment, opening

_SLIVER = (
    0.5  # A segment that opens no more of any bixel should widen, not gain weight without end.
)
_SMALLEST_SHARE = 0.1  # A step leaves this much of a weight, so that its leaves can still react.


@kernel
def move_weights(beam: Beam, misfit: Misfit, limits: Limits, worth: Reals) -> None:
    """Step each weight once; set `worth` to what dropping its segment would add to the misfit."""
    (weights, leaves), (excess, importance) = beam, misfit
    for k in range(len(weights)):
        slope, curvature, weight, widest = limits.time_penalty, 0.0, weights[k], 0.0
        for i in range(len(excess)):
            left, right = leaves[i, k, 0], leaves[i, k, 1]
            for j in range(int(left), math.ceil(right)):
                part = opening(left, right, j)
                widest = max(widest, part)
                slope += 2 * part * importance[i, np.uint64(j)] * excess[i, np.uint64(j)]
                curvature += 2 * part * part * importance[i, np.uint64(j)]
        if curvature > 1e-100:
            least = max(limits.min_weight, _SMALLEST_SHARE * weight, 1e-30)
            greatest = 2 * weight if widest > _SLIVER else weight
            weights[k] = max(min(weight - slope / curvature, greatest), least)
            add_segment(leaves, k, weights[k] - weight, excess)
            slope += curvature * (weights[k] - weight)
        worth[k] = weights[k] * (weights[k] * curvature / 2 - slope)
