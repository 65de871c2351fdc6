"""Choose beam angles from 36 candidates, with a penalty on delivery time that switches beams off.

    python examples/beam_angle_search.py [BEAMS]

The chosen beams and as many equally spaced ones are then optimised alike, and both are printed.
"""

import sys
from functools import cached_property
from pathlib import Path

import numpy as np

import leafseq

PENALTY = 0.5  # For each unit of time, in the plans that are compared.

case = leafseq.read_dose_case(Path(__file__).with_name("cshape_36beam_10mm.npz"))
angles = np.array(case.grid.gantry_angles)


class Plan:
    """The fluence of some beams, as a stack, and accelerated proximal steps on it."""

    def __init__(self, beams):
        self.beams = np.sort(beams)
        index = case.grid.index[self.beams]
        beam, row, column = np.nonzero(index >= 0)
        self.dose = case.dose[:, index[index >= 0]].astype(float)
        self.grid = leafseq.BixelGrid(column, row, beam=beam, bixel_mm=1)
        self.stack = np.zeros(self.grid.shape)

    def keeping(self, places):
        plan = Plan(self.beams[places])
        _, m, n = plan.grid.shape
        plan.stack = self.stack[places, :m, :n]
        return plan

    def excess(self, stack):
        d = self.dose @ self.grid.flat(stack)
        return d - d.clip(case.lower, case.upper)

    def objective(self):
        return case.weights @ self.excess(self.stack) ** 2

    def times(self):
        return leafseq.delivery_time(self.stack)

    @cached_property
    def step(self):
        """One over the objective's greatest curvature, by power iteration."""
        v = np.ones(len(self.grid))
        for _ in range(15):
            v = 2 * self.dose.T @ (case.weights * (self.dose @ (v / np.linalg.norm(v))))
        return 0.95 / np.linalg.norm(v)

    def optimise(self, penalty, steps):
        ahead = self.stack
        for k in range(steps):
            gradient = self.grid.stack(2 * (self.dose.T @ (case.weights * self.excess(ahead))))
            new = leafseq.prox(
                ahead - self.step * gradient, self.step * penalty, mask=self.grid.mask
            )
            ahead, self.stack = new + k / (k + 3) * (new - self.stack), new


def choose(count):
    """Raise the penalty, most on the beams that are used least, until `count` beams are left."""
    plan, penalty = Plan(np.arange(len(angles))), 4 * PENALTY
    plan.optimise(penalty, 300)
    while len(plan.beams) > count:
        before = plan.times()
        plan.optimise(penalty * before.max() / (before + 0.01 * before.max()), 200)
        after = plan.times()
        on = max(count, np.count_nonzero(after))
        if on == len(plan.beams):
            penalty *= 1.3
        else:
            print(f"penalty {penalty:5.1f}: {on} beams are on")
            plan = plan.keeping(np.sort(np.lexsort([before, after])[-on:]))
    return plan.beams


def main(count=5):
    even = np.arange(count) * len(angles) // count
    for name, beams in [("chosen", choose(count)), ("equally spaced", even)]:
        plan = Plan(beams)
        plan.optimise(PENALTY, 1500)
        objective, time = plan.objective(), plan.times().sum()
        print(
            f"{name:>14}: objective {objective:6.1f}, time {time:5.1f}, with the penalty "
            f"{objective + PENALTY * time:6.1f}; angles {angles[plan.beams].astype(int).tolist()}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
