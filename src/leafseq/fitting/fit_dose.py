"""Direct aperture optimisation: few segments that give a good dose."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.fitting.beam import CONNECTED, Beam
from leafseq_kernels.support.jit import Reals

from ..dose.case import DoseCase
from ..dose.matrix import DoseMatrix
from ..dose.objective import Objective
from ..dose.relaxation import dual_forces, proven_bound, relax
from ..machine.bixels import BixelGrid
from ..segments.apertures import Apertures
from ..support.arrays import check_nonnegative, numeric
from ..support.clock import Deadline
from ..support.constraints import ConvexConstraint
from ..support.errors import InputError
from ..support.progress import ignore
from ..support.workers import Workers
from .demands import FitRequest, check_fit_request
from .result import DoseFit, placed_fields
from .running import Pace, Run, check_run
from .shapes import obeys, to_apertures, to_beam
from .splitting import search

_ROUNDS = 1600
_FIRST_STEPS = 250
_STEPS_PER_ROUND = 3  # For the bound.


def fit_dose(
    dose: Any,
    grid: BixelGrid,
    *,
    lower: ArrayLike,
    upper: ArrayLike,
    weights: ArrayLike = 1,
    max_segments: int,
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
    """Return at most `max_segments` segments, over all beams, whose dose is close to its bounds.

    With ``d = dose @ fluence``, it seeks the least
    ``sum(weights * (d - clip(d, lower, upper))²) + time_penalty * time``.

    Parameters
    ----------
    dose : SciPy sparse or dense matrix, voxels by bixels
        Nonnegative. It is never modified; CSC is the quickest to read.
    grid : BixelGrid
    lower, upper, weights : number or (voxels,) array_like
        `upper` may be infinite.
    max_segments : int
    start : (bixels,) array_like or DoseFit, optional
        A fluence, or an earlier fit on this grid. If that obeys these limits, the answer is no
        worse.

    The other options are as for `fit`. A second worker proves the bound during the search; from
    ``effort=4`` there are several searches.

    Examples
    --------
    >>> grid = BixelGrid(x=[0, 5, 10], y=[0, 0, 0], bixel_mm=5)
    >>> result = fit_dose(np.eye(3), grid, lower=[2, 2, 0], upper=[3, 2, 0], max_segments=1)
    >>> result.fluence.round(3), round(result.objective, 6)
    (array([2., 2., 0.]), 0.0)
    """
    if not isinstance(grid, BixelGrid):
        raise InputError(f"grid is of type {type(grid).__name__}; it must be a BixelGrid")
    request = check_fit_request(
        grid.mask,
        max_segments=max_segments,
        constraint=constraint,
        time_penalty=time_penalty,
        min_weight=min_weight,
        min_area=min_area,
        connected=connected,
        effort=effort,
        seed=seed,
    )
    run = check_run(time_limit, workers, progress)
    case = DoseCase(dose, grid, lower, upper, weights)
    matrix, prescription = case.matrix, case.prescription
    first, earlier = _check_start(start, grid, request)
    if time_limit is not None:
        _compile(matrix, request)
    deadline = run.deadline()

    objective = case.prepared()
    unit = objective.fluence_unit
    scaled = request._replace(limits=request.limits_in(unit, objective.value_unit))
    beams = [to_beam(own, unit) for own in earlier] if earlier else None
    found, forces = _search_and_relax(
        objective, scaled, (first if first is None else first / unit, beams), run, deadline
    )

    def value(plan: Sequence[Apertures]) -> float:
        stack = np.array([own.matrix for own in plan])
        return prescription.value(matrix.dose(grid.flat(stack)))

    plans = [[replace(own, constraint=constraint) for own in earlier]] if earlier else []
    plans += [
        [to_apertures(b, unit, grid.shape[2], request.limits, constraint) for b in plan]
        for plan in found
    ]
    scored = [(value(plan), sum(own.delivery_time for own in plan), plan) for plan in plans]
    least, time, plan = min(
        scored, key=lambda entry: entry[0] + request.limits.time_penalty * entry[1]
    )
    fluence = grid.flat([own.matrix for own in plan])
    bound = proven_bound(matrix, grid, prescription, forces, time_penalty, constraint)
    return DoseFit(tuple(plan), fluence, least, time, bound, placed_fields(plan, grid, fluence))


def _check_start(
    start: ArrayLike | DoseFit | None, grid: BixelGrid, request: FitRequest
) -> tuple[Reals | None, tuple[Apertures, ...]]:
    """Return the stack to start from, and the earlier segments if they obey the limits."""
    if start is None:
        return None, ()
    flat = numeric(start.fluence if isinstance(start, DoseFit) else start, "start", signed=True)
    if flat.shape != (len(grid),):
        raise InputError(f"start has shape {flat.shape}, but the grid has {len(grid)} bixels")
    check_nonnegative(flat, "start")
    earlier = start.apertures if isinstance(start, DoseFit) else ()
    if earlier and (shape := (len(earlier), *earlier[0].matrix.shape)) != grid.shape:
        raise InputError(f"start has beams of shape {shape}, but the grid has {grid.shape}")
    legal = all(
        obeys(own, request.limits, mask) for own, mask in zip(earlier, grid.mask, strict=False)
    )
    usable = legal and sum(map(len, earlier)) <= request.max_segments
    return grid.stack(flat.astype(np.float64)), earlier if usable else ()


def _search_and_relax(
    objective: Objective,
    request: FitRequest,
    start: tuple[Reals | None, list[Beam] | None],
    run: Run,
    deadline: Deadline,
) -> tuple[list[list[Beam]], Reals]:
    """Return each search's segments, and forces for the bound."""
    chains = max(1, int(math.sqrt(request.effort)))
    rounds = math.ceil(_ROUNDS * request.effort / chains)
    first = np.zeros(objective.mask.shape) if start[0] is None else start[0]
    steps = Pace(Deadline(deadline.left() / 6), ignore).shares(min(_FIRST_STEPS, 50 + rounds))
    free = relax(objective, first, request.limits.time_penalty, steps)
    begin = free if start[0] is None else first, start[1]
    tasks: list[Any] = [partial(_forces, objective, request, free, rounds)]
    tasks += [partial(search, objective, request, begin, chain, rounds) for chain in range(chains)]
    forces, *found = run.all(tasks, rounds, deadline)
    return found, forces


def _forces(
    objective: Objective, request: FitRequest, free: Reals, rounds: int, pace: Pace
) -> Reals:
    """One long run finds the optimum, and two short ones from rest let its oscillations die."""
    objective, penalty = objective.copy(), request.limits.time_penalty
    left = pace.deadline.left() / 2  # The search needs the time more.
    for share in (0.88, 0.1, 0.02):
        stage = Pace(Deadline(share * left), pace.tick).shares(round(share * rounds))
        free = relax(objective, free, penalty, (k for k in stage for _ in range(_STEPS_PER_ROUND)))
    return dual_forces(objective, free, penalty)


def _compile(matrix: DoseMatrix, request: FitRequest) -> None:
    """Run each kernel once, so that compiling does not use up a time limit."""
    grid = BixelGrid([0, 1, 0, 1], [0, 0, 1, 1], bixel_mm=1)
    goals = {"lower": [1, 2, 3, 1], "upper": 4, "constraint": request.constraint}
    limits = {
        "time_penalty": 0.1 * bool(request.limits.time_penalty),
        "connected": request.limits.shape == CONNECTED,
    }
    fit_dose(matrix.sample(), grid, max_segments=1, effort=0.005, **goals, **limits)  # type: ignore[arg-type]
