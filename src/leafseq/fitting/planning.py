"""The course of a fit to dose: free fluence, the beams to use, the searches, and the bound."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from leafseq_kernels.fitting.beam import Beam
from leafseq_kernels.support.jit import Array, Reals

from ..dose.bound import dual_forces, relax
from ..dose.case import DoseCase
from ..dose.objective import Objective
from ..segments.apertures import Apertures
from ..support.clock import Deadline
from ..support.progress import ignore
from ..support.running import Pace, Run
from .cells import Cells, leak_beyond
from .dark_beams import beams_to_try
from .demands import Demands
from .outcome import fewest
from .ports import Port
from .splitting import Problem, search
from .stage import Stage

_ROUNDS = 1600
_RIVAL_ROUNDS = 0.5  # The share of them for each, if several sets of beams are tried.
_FIRST_STEPS = range(50, 251)  # Of the free fluence: at the least effort, and at most.
_FIRST_TIME = 1 / 6  # Of a time limit, for those steps; and as much again for choosing beams.
_BOUND_STEPS = 3  # For each round.
_BOUND_STAGES = 0.88, 0.1, 0.02  # A long run finds the optimum; short ones let it come to rest.
_BOUND_TIME = 0.5  # Of its turn. The search needs the time more.
_LIT = 0.01  # Of a beam's greatest fluence. The jaws close on what has less.
_EXACT = 1e-12  # Of the value of no dose. The quick objective sees little less.
_USEFUL_ROUNDS = 30


class Start(NamedTuple):
    fluence: Reals | None  # A stack, in the user's units.
    plan: list[Apertures]  # Empty unless it meets the demands.


def find_plans(
    case: DoseCase, stage: Stage, start: Start, run: Run
) -> tuple[list[list[Apertures]], Reals | None]:
    """Return each search's segments, and forces for a bound if the goals allow one."""
    deadline, objective, demands = run.deadline(), case.prepared(), stage.demands
    unit = objective.fluence_unit
    scaled = demands.in_units(unit, objective.value_unit)
    penalty = demands.time_penalty * unit / objective.value_unit
    chains = max(1, int(math.sqrt(demands.effort)))
    rounds = math.ceil(_ROUNDS * demands.effort / chains)
    steps = min(_FIRST_STEPS[-1], _FIRST_STEPS[0] + rounds)

    def first_pace() -> Pace:
        return Pace(Deadline(_FIRST_TIME * deadline.left()), ignore)

    dark = np.zeros(objective.mask.shape)
    exact = _EXACT * objective.evaluate(dark)[0] if case.prescription.nonnegative else -math.inf
    given = dark if start.fluence is None else start.fluence / unit
    free = relax(objective, given, penalty, first_pace().shares(steps))
    if start.plan:
        begins = [given]
    else:
        begins = beams_to_try(objective, free, scaled, steps, first_pace().deadline)
        begins = [given if start.fluence is not None and own is free else own for own in begins]
    rounds = math.ceil(rounds * (_RIVAL_ROUNDS if len(begins) > 1 else 1))
    problems = [
        Problem(
            objective,
            Cells(ports, dark.shape),
            scaled,
            _leaks(ports, stage, dark.shape),
            begin,
            _beams(ports, start.plan, demands, unit),
            exact,
        )
        for begin in begins
        for ports in stage.choices(_lit(begin, stage, begin is free or begin is given), scaled)
    ]
    searches = [(problem, chain) for problem in problems for chain in range(chains)]
    tasks: list[Any] = [
        partial(fewest, partial(search, *each), demands.max_segments, rounds) for each in searches
    ]
    proving = case.prescription.nonnegative
    found: list[Any] = run.all(
        [partial(_forces, objective, penalty, free, rounds)] * proving + tasks, rounds, deadline
    )
    forces = found.pop(0) if proving else None
    done = max(own.rounds for own in found)
    if done < min(rounds, _USEFUL_ROUNDS) and not any(own.exact for own in found):
        run.tell_cut_short(f"it allowed {done} of {rounds} rounds")
    plans = [
        stage.apertures(problem.cells.ports, own.beams, unit)
        for (problem, _), own in zip(searches, found, strict=True)
    ]
    return plans, forces


def _lit(stack: Reals, stage: Stage, all_beams: bool) -> list[Array]:
    lit = []
    for fluence, mask in zip(stack, stage.masks, strict=True):
        own = fluence[: len(mask), : mask.shape[1]]
        lit.append(own > _LIT * own.max() if own.any() or not all_beams else mask)
    return lit


def _leaks(ports: list[Port], stage: Stage, shape: tuple[int, ...]) -> list[Reals]:
    if not (machine := stage.demands.machine) or not machine.transmission:
        return []
    leaks, reach = [], machine.collimator.reach
    for port in ports:
        assert port.frame
        low, high = port.frame.geometry.x_edges[[0, -1]]
        jaws = machine.jaws_around(low, high) if machine.x_jaws else (-reach, reach)
        own = leak_beyond(port, stage.fields[port.beam], jaws) * stage.masks[port.beam]
        leaks.append(np.zeros(shape[1:]))
        leaks[-1][: len(own), : own.shape[1]] = port.limits.leak * own
    return leaks if any(own.max() > 1e-12 for own in leaks) else []


def _beams(
    ports: list[Port], plan: list[Apertures], demands: Demands, unit: float
) -> list[Beam] | None:
    """On a machine, the jaws may stand elsewhere by now, so only the fluence is carried over."""
    if not plan or demands.machine:
        return None
    kept = (plan[port.beam] for port in ports)
    return [Beam(own.weights / unit, np.array([own.left, own.right]).T.copy()) for own in kept]


def _forces(objective: Objective, penalty: float, free: Reals, rounds: int, pace: Pace) -> Reals:
    objective, left = objective.copy(bands_only=True), _BOUND_TIME * pace.deadline.left()
    if not objective.terms[:, 0].max(initial=0) > 0:  # No dose at all meets these bands best.
        pace.tick(rounds)
        return dual_forces(objective, 0 * free, penalty)
    for share in _BOUND_STAGES:
        stage = Pace(Deadline(share * left), pace.tick).shares(round(share * rounds))
        free = relax(objective, free, penalty, (k for k in stage for _ in range(_BOUND_STEPS)))
    return dual_forces(objective, free, penalty)
