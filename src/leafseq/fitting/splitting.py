"""The search for few segments of good dose, by the alternating direction method of multipliers.

A free fluence serves the dose, and the segments are fitted to it. A spring between the two, and its
accumulated force, steer the free fluence towards what the segments can deliver, while the other
beams make up for the difference. The spring stiffens until the two agree.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leafseq_kernels.fitting.beam import Beam, add_beam
from leafseq_kernels.support.jit import Reals

from ..dose.objective import Objective
from ..support.clock import Deadline
from ..support.running import Pace
from .budget import Budget
from .cells import Cells
from .demands import Demands
from .draft import Draft
from .outcome import Outcome


@dataclass(frozen=True)
class Settings:
    stiffness: tuple[float, float, float] = (5e-5, 6e-3, 0.15)
    """Of the spring, as a share of the curvature: at first, when polishing begins, and at last."""
    searching: float = 0.85
    """The share of the rounds before polishing."""
    sharing: float = 0.6
    """The share of the rounds in which spare segments are given out."""
    gain: tuple[float, float] = (0.2, 0.05)
    """Of the accumulated force, at first and at last. Stable below ``steps * (1 - momentum)``."""
    drain: float = 0.001
    """Of that force. Without it, a difference that cannot be closed would wind it up."""
    steps: int = 3
    """Of the free fluence, in each round."""
    momentum: tuple[float, float] = (0.9, 0.95)
    """Of those steps, while searching and while polishing."""
    jumps: int = 5
    """For each row in a sweep."""
    review: int = 20
    """Rounds between looks for segments to replace."""
    rescreen: int = 100
    """Rounds between looks at all voxels."""
    new_share: float = 0.6
    """A new segment's first weight, as a share of the greatest lack."""
    new_sweeps: int = 5
    reshape_shares: tuple[float, float] = (0.3, 1.0)
    """The range of that share when a segment is found anew."""
    price_gain: float = 0.1
    """How quickly the price of time follows a budget."""


SETTINGS = Settings()


class Problem(NamedTuple):
    objective: Objective
    cells: Cells
    demands: Demands  # In the objective's units.
    leaks: list[Reals]  # For each port, what a unit of its time leaks beyond its cells; or none.
    free: Reals  # A stack to start from.
    beams: list[Beam] | None  # Segments to start from.
    exact: float  # The value at which nothing more is to be gained.


def search(problem: Problem, chain: int, most: int, rounds: int, pace: Pace) -> Outcome:
    """Return the best segments seen."""
    s, state = SETTINGS, _State(problem, chain, most)
    drafts, rng, budget, penalty = (
        state.drafts,
        state.rng,
        state.budget,
        problem.demands.time_penalty,
    )
    ahead = free = state.target.copy()
    force, logs, count = np.zeros(free.shape), np.log(s.stiffness), 0
    state.share_out(pace.deadline)
    best = state.outcome()
    for done in pace.shares(rounds if drafts and not best.exact else 0):
        stiffness, searching = (
            math.exp(np.interp(done, (0, s.searching, 1), logs)),
            done < s.searching,
        )
        np.add(free, force / stiffness, out=state.target)
        state.fit_segments(2 * (penalty + budget.price) / stiffness)
        if searching and len(draft := drafts[rng.integers(len(drafts))]):
            draft.reshape(int(rng.integers(len(draft))), rng.uniform(*s.reshape_shares), s.jumps)
        if (count := count + 1) % s.review == 0:
            for draft in drafts:
                draft.drop_useless()
            if done < s.sharing:
                state.share_out(pace.deadline)
        if count % s.rescreen == 0:
            state.rescreen()
        if not searching or count % s.review == 1:
            best = min(best, state.outcome(), key=Outcome.rank)
            if best.exact:
                pace.tick(1)
                break
        budget.steer(drafts, s.price_gain * stiffness / 2)

        delivered, besides = state.target + state.excess, state.besides()
        if searching:
            force *= 1 - s.drain
            gain = s.gain[0] + (s.gain[1] - s.gain[0]) * done / s.searching
            force += gain * stiffness * (free - delivered) * problem.cells.exists
        spring = (stiffness * delivered - force) * problem.cells.exists
        for _ in range(s.steps):
            new = np.maximum(state.descent(ahead, besides) + spring, 0) / (1 + stiffness)
            ahead, free = new + s.momentum[not searching] * (new - free), new
    return best._replace(rounds=count if drafts or not pace.deadline.left() else rounds)


class _State:
    """A draft for each port. Their targets and excesses are views of two vectors."""

    def __init__(self, problem: Problem, chain: int, most: int) -> None:
        cells, demands = problem.cells, problem.demands
        self.problem, self.most, self.objective = problem, most, problem.objective.copy()
        self._judge = problem.objective.copy()  # Of the segments, which move less than the fluence.
        self.rng, self.budget = demands.random(chain), Budget(demands.max_time, demands.min_weight)
        curvature = cells.curvature(self.objective.curvature)
        self._softness = cells.exists / np.where(curvature > 0, curvature, 1)
        self.target, self.excess = cells.nearest(problem.free), np.zeros(len(curvature))
        self._targets, self.drafts = cells.split(self.target), []
        views = zip(cells.ports, cells.split(curvature), cells.split(self.excess), strict=True)
        for k, (port, importance, excess) in enumerate(views):
            draft = Draft(
                importance, port.heights, port.limits._replace(time_penalty=0.0), self.rng
            )
            draft.misfit = draft.misfit._replace(excess=excess)
            if problem.beams and most >= demands.max_segments:
                draft.restore(problem.beams[k])
            draft.aim(self._targets[k])
            self.drafts.append(draft)

    def fit_segments(self, time_penalty: float) -> None:
        for draft, target in zip(self.drafts, self._targets, strict=True):
            if time_penalty != draft.limits.time_penalty:
                draft.limits = draft.limits._replace(time_penalty=time_penalty)
            draft.aim(target)
            draft.improve(1, SETTINGS.jumps)

    def besides(self, beams: list[Beam] | None = None) -> Reals | None:
        """Return the stack of what leaks beyond the cells."""
        if not self.problem.leaks:
            return None
        stack = np.zeros(self.objective.mask.shape)
        beams = beams or [draft.beam for draft in self.drafts]
        for port, leak, beam in zip(
            self.problem.cells.ports, self.problem.leaks, beams, strict=True
        ):
            stack[port.beam] += beam.weights.sum() * leak
        return stack

    def descent(self, free: Reals, besides: Reals | None) -> Reals:
        cells = self.problem.cells
        gradient = cells.gathered(self.objective.follow(cells.to_stack(free, besides))[1])
        stepped: Reals = free - self._softness * gradient
        return stepped

    def rescreen(self) -> None:
        self.objective.rescreen()
        self._judge.rescreen()

    def outcome(self) -> Outcome:
        cells, beams = self.problem.cells, self.budget.within(self.drafts)
        delivered = np.zeros(len(self.target))
        for port, beam, own in zip(cells.ports, beams, cells.split(delivered), strict=True):
            add_beam(beam, port.limits.leak, own)
        stack = cells.to_stack(delivered, self.besides(beams))
        value = self._judge.follow(stack)[0]
        if value <= self.problem.exact:
            value = self._judge.evaluate(stack)[0]
        if penalty := self.problem.demands.time_penalty:
            value += penalty * sum(beam.weights.sum() for beam in beams)
        return Outcome(value, beams, value <= self.problem.exact, 0)

    def share_out(self, deadline: Deadline) -> None:
        """Give each spare segment to the port with the most misfit for each one that it has."""
        ports, drafts = self.problem.cells.ports, self.drafts
        per_beam, waiting = self.problem.demands.max_per_beam or math.inf, list(range(len(drafts)))
        counts = Counter[int]()
        for port, draft in zip(ports, drafts, strict=True):
            counts[port.beam] += len(draft)
        while waiting and counts.total() < self.most and deadline.left():
            k = max(waiting, key=lambda k: drafts[k].misfit_alone() / (len(drafts[k]) + 1))
            room = len(drafts[k]) + 1 <= ports[k].max_segments and counts[ports[k].beam] < per_beam
            if room and (seed := drafts[k].seed(SETTINGS.new_share)):
                drafts[k].add(seed)
                drafts[k].improve(SETTINGS.new_sweeps, SETTINGS.jumps)
                counts[ports[k].beam] += 1
            else:
                waiting.remove(k)
