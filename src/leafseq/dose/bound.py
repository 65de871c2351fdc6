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
from ..machine.bixels import BixelGrid
from ..support.constraints import ConvexConstraint
from .matrix import DoseMatrix
from .objective import Objective
from .prescription import Prescription, UndefinedError

_ROUNDING = 1e-9
_REPAIRS = 40
_REPAIR_GROWTH = 1.3
_TRIAL_STEPS, _STIFFER, _TRIALS = 80, 3.0, 12


def relax(
    objective: Objective,
    fluence: Reals,
    penalty: float,
    steps: Iterable[Any],
    mask: Array | None = None,
) -> Reals:
    """Take accelerated proximal steps from a stack. Only the bixels of `mask` may be lit."""
    mask = objective.mask if mask is None else mask
    ahead = fluence = mask * fluence
    step = mask / np.where(mask, objective.curvature, 1)
    for k, _ in enumerate(steps):
        gradient = objective.gradient(ahead)
        if penalty:
            new = prox(ahead - gradient, penalty, mask=mask)
        else:
            new = np.maximum(ahead - step * gradient, 0)
        ahead, fluence = new + k / (k + 3) * (new - fluence), new
    return fluence


def calibrated(objective: Objective, prescription: Prescription) -> Objective:
    """Where the curvature is only an estimate, raise it for as long as shorter steps do better."""
    if all(getattr(other.goal, "quadratic", False) for other in prescription.others):
        return objective
    least, best, dark = np.inf, objective, np.zeros(objective.mask.shape)
    for k in range(_TRIALS):
        trial = objective.copy(stiffer=_STIFFER**k)
        try:
            with np.errstate(all="ignore"):
                reached = relax(trial, dark, 0, range(_TRIAL_STEPS))
                value = trial.evaluate(reached)[0] * trial.value_unit
        except UndefinedError:  # Steps that are too long can overflow.
            if k == _TRIALS - 1 and least == np.inf:
                raise
            continue
        if value >= least:
            break
        if value < least:
            least, best = value, trial
    return best


def dual_forces(objective: Objective, fluence: Reals, penalty: float) -> Reals:
    """Return a force for each term, in the user's units. They qualify, but for bad luck."""
    mask, (lower, upper, weights) = objective.mask, objective.terms.T
    gradient = objective.evaluate(fluence)[1]
    dose = objective.dose[objective.voxels]
    forces = 2 * weights * (dose - dose.clip(lower, upper))
    allowed = np.zeros(mask.shape)  # A gain for each bixel that no segment can turn into a profit.
    if penalty:
        moved = fluence - gradient
        allowed = moved - prox(moved, penalty, mask=mask)
    bound = np.zeros_like(objective.terms)  # Only voxels at a bound can take more force cheaply.
    bound[:, 2] = weights * (forces != 0)
    pull = objective.bands(np.ones(mask.shape), bound)[1]
    margin = 1e-6 * np.abs(forces).max(initial=0) * pull / (pull.max() or 1)
    extra, raised = np.zeros(mask.shape), np.zeros(mask.shape)
    for k in range(_REPAIRS):
        lack = mask * (margin - gradient - raised - allowed).clip(0)
        if k and not (lack > margin / 2).any():
            break
        extra += _REPAIR_GROWTH**k * lack / np.where(mask, objective.curvature, 1)
        raised = objective.bands(extra, bound)[1]
    forces += 2 * bound[:, 2] * objective.dose[objective.voxels]
    in_users_units: Reals = forces * (objective.value_unit / objective.dose_unit)
    return in_users_units


def proven_bound(
    matrix: DoseMatrix,
    grid: BixelGrid,
    prescription: Prescription,
    forces: Reals,
    penalty: float,
    constraint: ConvexConstraint | None,
) -> float:
    """Return a lower bound on the bands from any forces, using only the user's own matrix.

    With no `constraint`, segments may also open where there is no bixel.
    """
    lower, upper, weights = prescription.terms.T
    up = np.where(upper < np.inf, forces.clip(0), 0)
    down = np.where(lower > -np.inf, (-forces).clip(0), 0)
    cost, gain = (
        grid.stack(matrix.slopes(np.bincount(prescription.voxels, part, matrix.voxels)))
        for part in (up, down)
    )
    gain *= 1 + _ROUNDING

    def value(up: Reals, down: Reals, largest: float) -> float:
        """The dual value at the best multiple of these forces, up to the largest."""
        pushed, pulled = up > 0, down > 0
        wanted, spared = down[pulled] * lower[pulled], up[pushed] * upper[pushed]
        linear = wanted.sum() - spared.sum()
        linear -= 1e-12 * (np.abs(wanted).sum() + np.abs(spared).sum())
        square = np.sum((up + down) ** 2 / weights) / 4
        multiple = min(largest, linear / (2 * square)) if linear > 0 < square else 0.0
        return float(multiple * (linear - multiple * square) * (1 - _ROUNDING))

    # Either weaken the downward forces until no bixel gains, or all until no segment profits.
    share = (cost[gain > cost] / gain[gain > cost]).min(initial=1)
    bound = value(up, share * down, np.inf)
    mask = grid.mask if constraint else None
    best = best_segment(gain - cost, constraint=constraint or "none", mask=mask)[0].max()
    return max(0.0, bound, value(up, down, penalty / best) if best else 0.0)
