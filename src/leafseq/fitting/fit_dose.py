"""Direct aperture optimisation: few segments that give a good dose."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.jit import Reals

from ..dose.bound import proven_bound
from ..dose.case import DoseCase
from ..dose.goals import DoseVolume, MeanDose
from ..machine.bixels import BixelGrid
from ..machine.collimator import Collimator
from ..machine.machine import Machine
from ..machine.placed import PlacedApertures
from ..segments.apertures import Apertures
from ..support.arrays import check_nonnegative, numeric
from ..support.constraints import ConvexConstraint
from ..support.errors import InputError
from ..support.running import check_run
from ..support.workers import Workers
from .demands import Demands, check_demands
from .planning import Start, find_plans
from .result import DoseFit, padded, stray_share
from .stage import Stage


def fit_dose(
    dose: DoseCase | Any,
    grid: BixelGrid | None = None,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    max_segments: int,
    machine: Machine | str | None = None,
    mu_per_unit: float = 1,
    max_mu: float | None = None,
    max_per_beam: int | None = None,
    start: ArrayLike | DoseFit | None = None,
    constraint: ConvexConstraint = "none",
    time_penalty: float = 0,
    min_weight: float = 0,
    min_area: float = 0,
    connected: bool = False,
    effort: float = 1,
    seed: int = 0,
    time_limit: float | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> DoseFit:
    """Return at most `max_segments` segments, over all beams, that give a good dose.

    It seeks the least ``case.objective(fluence) + time_penalty * time``. With a `machine`, the
    result is the plan as it is written: on its leaves, within all its limits, leaks included.

    Parameters
    ----------
    dose : DoseCase
        Or the matrix, with `grid`, `lower`, `upper` and `weights` as a `DoseCase` takes them.
    max_segments : int
        If there are few for each beam, some beams stay dark.
    machine : Machine or str, optional
    mu_per_unit : float
        Monitor units for one unit of fluence.
    max_mu : float, optional
    max_per_beam : int, optional
        Segments.
    start : (bixels,) array_like or DoseFit, optional
        A fluence, or an earlier fit on this grid. If that obeys these limits, the answer is no
        worse.

    The other options are as for `fit`. A second worker proves the bound during the search; from
    ``effort=4`` there are several searches.

    Examples
    --------
    >>> grid = BixelGrid(x=[0, 5, 10], y=[0, 0, 0], bixel_mm=5)
    >>> case = DoseCase(np.eye(3), grid, lower=[2, 2, 0], upper=[2, 2, 0])
    >>> result = fit_dose(case, max_segments=1)
    >>> result.fluence.round(3), round(result.objective, 6)
    (array([2., 2., 0.]), 0.0)
    """
    demands = check_demands(
        max_segments=max_segments,
        constraint=constraint,
        time_penalty=time_penalty,
        min_weight=min_weight,
        min_area=min_area,
        connected=connected,
        effort=effort,
        seed=seed,
        machine=machine,
        mu_per_unit=mu_per_unit,
        max_mu=max_mu,
        max_per_beam=max_per_beam,
    )
    run = check_run(time_limit, workers, progress)
    case = _as_case(dose, grid, lower=lower, upper=upper, weights=weights)
    grid = case.grid
    fields = [replace(f, fractions=case.fractions) for f in grid.fields(np.ones(len(grid)))]
    masks = [field.fluence > 0 for field in fields]
    stage = Stage(fields, masks, demands, lit=masks)
    first = _check_start(start, grid, stage)
    if time_limit is not None:
        _compile(case, demands)
    plans, forces = find_plans(case, stage, first, run)
    best = min(
        (_unproven(case, stage, plan) for plan in [first.plan] * bool(first.plan) + plans),
        key=lambda own: own.objective + demands.time_penalty * own.delivery_time,
    )
    if forces is None:
        return best
    shapes = None if machine else constraint
    bound = proven_bound(case.matrix, grid, case.prescription, forces, demands.time_penalty, shapes)
    return replace(best, bound=bound)


def _as_case(dose: Any, grid: Any, **bands: Any) -> DoseCase:
    given = {name: values for name, values in bands.items() if values is not None}
    if not isinstance(dose, DoseCase):
        if isinstance(grid, BixelGrid) and not given.keys() & {"lower", "upper"}:
            raise InputError("a dose matrix needs lower= and upper=; or pass a DoseCase")
        return DoseCase(dose, grid, **given)
    if given or grid is not None:
        raise InputError(f"a DoseCase has its own {next(iter(given), 'grid')}; leave it out")
    return dose


def _check_start(start: ArrayLike | DoseFit | None, grid: BixelGrid, stage: Stage) -> Start:
    if start is None:
        return Start(None, [])
    flat = numeric(start.fluence if isinstance(start, DoseFit) else start, "start", signed=True)
    if flat.shape != (len(grid),):
        raise InputError(f"start has shape {flat.shape}, but the grid has {len(grid)} bixels")
    check_nonnegative(flat, "start")
    plan: list[Any] = []
    if isinstance(start, DoseFit):
        if (shape := (len(start.apertures), *start.apertures[0].matrix.shape)) != grid.shape:
            raise InputError(f"start has beams of shape {shape}, but the grid has {grid.shape}")
        plan = [field.segmentation for field in start.fields]
        alike = [own.matrix.shape for own in plan] == [mask.shape for mask in stage.masks]
        plan = plan if alike and stage.allows(plan) else []
    return Start(grid.stack(flat.astype(np.float64)), plan)


def _unproven(case: DoseCase, stage: Stage, plan: list[Apertures]) -> DoseFit:
    """Score a plan with the user's own matrix."""
    demands, fields = stage.demands, []
    for field, own in zip(stage.fields, plan, strict=True):
        field = replace(field, fluence=own.matrix)
        own = replace(own, constraint=demands.constraint)
        own = replace(own, field=field) if isinstance(own, PlacedApertures) else own
        fields.append(replace(field, segmentation=own))
    apertures = tuple(padded(f.segmentation, case.grid.shape[1:]) for f in fields)  # type: ignore[arg-type]
    fluence: Reals = case.grid.flat([own.matrix for own in apertures])
    dose = case.matrix.dose(fluence)
    return DoseFit(
        apertures,
        fluence,
        case.prescription.value(dose),
        sum(own.delivery_time for own in plan),
        -math.inf,
        tuple(fields),
        demands.mu_per_unit,
        stray_share(plan, stage.masks),
        case.histograms(dose) or None,
    )


def _compile(case: DoseCase, demands: Demands) -> None:
    """Run each kernel once, so that compiling does not use up a time limit."""
    grid = BixelGrid([0, 5, 0, 5], [0, 0, 5, 5], bixel_mm=5)
    voxels = np.arange(2)
    goals = [DoseVolume(voxels, volume=1, lower=2), MeanDose(voxels)] * bool(case.goals)
    small = DoseCase(case.matrix.sample(), grid, lower=[1, 2, 3, 1], upper=4, goals=goals)
    machine = demands.machine and replace(demands.machine, collimator=Collimator(np.r_[-2.5:8:5]))
    fit_dose(
        small,
        max_segments=1,
        machine=machine and replace(machine, max_spread=None, overtravel=None, min_mu=0),
        constraint=demands.constraint,
        time_penalty=0.1 * bool(demands.time_penalty),
        connected=demands.connected,
        effort=0.005,
    )
