"""The convex problem without a limit on segments: a start for the search, and a proven bound.

For any force y on each voxel under which no segment gains more than the penalty on time, no plan
scores below ``-sum(y² / (4 * weight) + y * (upper if y > 0 else lower))``. The forces at a nearly
optimal fluence nearly qualify; they are raised until they do, and then checked in full precision.
The steps ignore ICC: forces that qualify without it qualify with it.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from leafseq_kernels.support.jit import Array, Reals

from ..convex.best_segment import best_segment
from ..convex.projection import prox
from ..support.constraints import ConvexConstraint
from .matrix import DoseMatrix
from .objective import Objective, Prescription

_ROUNDING = 1e-9
_REPAIRS = 40


def relax(
    objective: Objective,
    fluence: Reals,
    penalty: float,
    steps: Iterable[Any],
) -> Reals:
    """Take accelerated proximal steps from a stack."""
    ahead, mask = fluence, objective.mask
    step = mask / np.where(mask, objective.curvature, 1)
    for k, _ in enumerate(steps):
        gradient = objective.gradient(ahead)
        if penalty:
            new = prox(ahead - gradient, penalty, mask=mask)
        else:
            new = np.maximum(ahead - step * gradient, 0)
        ahead, fluence = new + k / (k + 3) * (new - fluence), new
    return fluence


def dual_forces(
    objective: Objective,
    fluence: Reals,
    penalty: float,
) -> Reals:
    """Return forces in the user's units that qualify, but for rounding and bad luck."""
    mask, (lower, upper, weights) = objective.mask, objective.goals.T
    gradient = objective.evaluate(fluence)[1]
    forces = 2 * weights * (objective.dose - objective.dose.clip(lower, upper))
    allowed = np.zeros(mask.shape)  # A gain for each bixel that no segment can turn into a profit.
    if penalty:
        moved = fluence - gradient
        allowed = moved - prox(moved, penalty, mask=mask)
    bound = np.zeros_like(objective.goals)  # Only voxels at a bound can take more force cheaply.
    bound[:, 2] = weights * (forces != 0)
    pull = objective.evaluate(np.ones(mask.shape), goals=bound)[1]
    margin = 1e-6 * np.abs(forces).max() * pull / (pull.max() or 1)
    extra, raised = np.zeros(mask.shape), np.zeros(mask.shape)
    for k in range(_REPAIRS):
        lack = mask * (margin - gradient - raised - allowed).clip(0)
        if k and not (lack > margin / 2).any():
            break
        extra += 1.3**k * lack / np.where(mask, objective.curvature, 1)
        raised = objective.evaluate(extra, goals=bound)[1]
    raised_forces: Reals = (forces + 2 * bound[:, 2] * objective.dose) * objective.force_unit
    return raised_forces


def proven_bound(
    matrix: DoseMatrix,
    prescription: Prescription,
    mask: Array,
    forces: Reals,
    constraint: ConvexConstraint,
    penalty: float,
) -> float:
    """Return a lower bound from any forces, using the user's own matrix and nothing else."""
    lower, upper, weights = prescription
    up = np.where((weights > 0) & (upper < np.inf), forces.clip(0), 0)
    down = np.where((weights > 0) & (lower > -np.inf), (-forces).clip(0), 0)
    cost, gain = (matrix.products(np.zeros(mask.shape), part)[1] for part in (up, down))
    gain *= 1 + _ROUNDING

    def value(up: Reals, down: Reals, largest: float) -> float:
        """The dual value at the best multiple of these forces, up to the largest."""
        on, pushed, pulled = up + down > 0, up > 0, down > 0
        wanted, spared = down[pulled] * lower[pulled], up[pushed] * upper[pushed]
        linear = wanted.sum() - spared.sum()
        linear -= 1e-12 * (np.abs(wanted).sum() + np.abs(spared).sum())
        square = np.sum((up + down)[on] ** 2 / weights[on]) / 4
        multiple = min(largest, linear / (2 * square)) if linear > 0 < square else 0.0
        return float(multiple * (linear - multiple * square) * (1 - _ROUNDING))

    # Either weaken the downward forces until no bixel gains, or all until no segment profits.
    share = (cost[gain > cost] / gain[gain > cost]).min(initial=1)
    bound = value(up, share * down, np.inf)
    best = best_segment(gain - cost, constraint=constraint, mask=mask)[0].max()
    return max(0.0, bound, value(up, down, penalty / best) if best else 0.0)
