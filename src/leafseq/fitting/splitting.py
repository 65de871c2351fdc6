"""The loop of all fits to dose: the alternating direction method of multipliers.

A free fluence serves the dose, and leaves are fitted to it. A spring between the two, and its
accumulated force, steer the free fluence towards what the leaves can deliver, while the other
beams make up for the difference. The spring stiffens until the two agree.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from leafseq_kernels.support.jit import Reals

from ..dose.objective import Objective
from ..support.running import Pace
from .cells import Cells


@dataclass(frozen=True)
class Schedule:
    stiffness: tuple[float, float, float]
    """Of the spring, as a share of the curvature: at first, when polishing begins, and at last."""
    searching: float
    """The share of the rounds before polishing."""
    gain: tuple[float, float]
    """Of the accumulated force, at first and at last. Stable below ``steps * (1 - momentum)``."""
    drain: float
    """Of that force. Without it, a difference that cannot be closed would wind it up."""
    steps: int
    """Of the free fluence, in each round."""
    momentum: tuple[float, float]
    """Of those steps, while searching and while polishing."""
    rescreen: int = 100
    """Rounds between looks at all voxels."""


class Round(NamedTuple):
    number: int  # From 1.
    done: float  # The share of the schedule.
    stiffness: float
    searching: bool


class Light(NamedTuple):
    """What the leaves deliver."""

    cells: Reals
    besides: Reals | None = None  # A stack of what leaks beyond the cells.


Move: TypeAlias = Callable[[Reals, Round], Light | None]
"""Bring the leaves nearer to a target on the cells. None means that nothing is left to gain."""


class Splitting:
    """`curvature` weighs each cell's misfit, and `free` is the fluence that serves the dose."""

    def __init__(self, objective: Objective, cells: Cells, schedule: Schedule) -> None:
        self.objective, self.cells, self.schedule = objective.copy(), cells, schedule
        self.curvature = cells.curvature(objective.curvature)
        self._softness = cells.exists / np.where(self.curvature > 0, self.curvature, 1)

    def run(self, free: Reals, move: Move, rounds: int, pace: Pace) -> int:
        """Start from a fluence on the cells, and return how many rounds were done."""
        s, exists = self.schedule, self.cells.exists
        ahead, force, logs, count = free, np.zeros(free.shape), np.log(s.stiffness), 0
        for count, done in enumerate(pace.shares(rounds), 1):
            stiffness = math.exp(np.interp(done, (0, s.searching, 1), logs))
            now = Round(count, done, stiffness, done < s.searching)
            if count % s.rescreen == 0:
                self.objective.rescreen()
            if (light := move(free + force / stiffness, now)) is None:
                pace.tick(1)
                break
            if now.searching:
                force *= 1 - s.drain
                gain = s.gain[0] + (s.gain[1] - s.gain[0]) * done / s.searching
                force += gain * stiffness * (free - light.cells) * exists
            spring = (stiffness * light.cells - force) * exists
            for _ in range(s.steps):
                stepped = ahead - self._softness * self._gradient(ahead, light.besides)
                new = np.maximum(stepped + spring, 0) / (1 + stiffness)
                ahead, free = new + s.momentum[not now.searching] * (new - free), new
        return count

    def _gradient(self, free: Reals, besides: Reals | None) -> Reals:
        return self.cells.gathered(self.objective.follow(self.cells.to_stack(free, besides))[1])
