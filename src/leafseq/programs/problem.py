"""Least time, then least change, under a hard constraint: a quick answer first, then the solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from leafseq_kernels.segments.rectangles import WEIGHT
from leafseq_kernels.support.constraints import ICC_TGC, NONE, TGC
from leafseq_kernels.support.jit import Ints, Segments
from leafseq_kernels.timing.longest_path import path_time, timing

from ..change.least_change import closest
from ..support.checks import EXACT, time_budget
from ..support.clock import Deadline
from ..support.errors import InputError, TimeLimitError
from ..support.results import Approximation
from . import rectangle, tongue_groove
from .integer import Program, minimise
from .model import Model

_MOST_BIXELS_FOR_FLOW = 10_000


@dataclass(frozen=True)
class Plan:
    """A legal answer. Without `segments`, the sweep or the greedy method delivers it under TGC."""

    matrix: Ints
    time: int
    change: int
    segments: Callable[[], Segments] | None = None


class Problem:
    """A checked request, with the best plan and the best bound on the time so far."""

    def __init__(self, field: Ints, delta: Ints, constraint: str) -> None:
        self.field, self.delta = field, delta
        self._rectangles = constraint == "rectangle"
        self._time_if_used: Ints | None = None
        self._plans = [self._quick(matrix) for matrix in self._candidates()]
        self.best = min(self._plans, key=lambda plan: (plan.time, plan.change))
        self.bound = (
            rectangle.time_bound(field, delta)
            if self._rectangles
            else int(path_time(field, delta, NONE))
        )

    def _candidates(self) -> list[Ints]:
        """Matrices worth a quick answer. All keep the order that TGC follows, where it matters."""
        field, delta = self.field, self.delta
        if delta is EXACT:
            return [field]
        if field.size <= _MOST_BIXELS_FOR_FLOW:
            level = closest(field, delta, ICC_TGC, path_time(field, delta, ICC_TGC))
        else:
            opens, closes = timing(field, delta, ICC_TGC)
            level = closes - opens
        by_row = closest(field, delta, NONE, path_time(field, delta, NONE))
        rise, wanted = np.diff(by_row, axis=0), np.sign(np.diff(field, axis=0))
        ordered = ((rise == 0) | (np.sign(rise) == wanted)).all()
        return [field, level, by_row] if self._rectangles or ordered else [field, level]

    def _quick(self, matrix: Ints) -> Plan:
        change = int(np.abs(matrix - self.field).sum())
        if self._rectangles:
            found = rectangle.quick(matrix)
            return Plan(
                matrix,
                int(found[:, WEIGHT].sum()),
                change,
                partial(rectangle.as_segments, found, len(matrix)),
            )
        return Plan(matrix, int(path_time(matrix, EXACT, TGC)), change)

    @cached_property
    def _model(self) -> Model | None:
        lit = self.field + self.delta > 0
        return (rectangle.model if self._rectangles else tongue_groove.model)(self.field, lit)

    def shorten(self, deadline: Deadline) -> None:
        """Seek the least time."""
        if self.best.time > self.bound and deadline.left() and (model := self._model):
            program = self._program(model, self.best.time, for_change=False)
            outcome = minimise(program, self.best.time, self.bound, deadline)
            self.bound, self._time_if_used = outcome.bound, outcome.if_used
            if outcome.x is not None:
                self.best = self._solved(model, outcome.x)

    def get_closer(self, budget: int, deadline: Deadline) -> bool:
        """Seek the least change within a budget that `best` meets; say whether it is proven."""
        fastest = self.best.time
        plans = [plan for plan in [self.best, *self._plans] if plan.time <= budget]
        self.best = min(plans, key=lambda plan: (plan.change, plan.time))
        if not self.best.change:
            return True
        least = int(np.abs(closest(self.field, self.delta, NONE, budget) - self.field).sum())
        if self.best.change > least and deadline.left() and (model := self._model):
            program = self._program(model, budget, for_change=True)
            if self._time_if_used is not None and budget == fastest:
                program.upper[:-1][self._time_if_used > budget] = 0
            outcome = minimise(program, self.best.change, least, deadline)
            least = outcome.bound
            if outcome.x is not None:
                self.best = self._solved(model, outcome.x)
        return self.best.change <= least

    def _program(self, model: Model, budget: int, for_change: bool) -> Program:
        """Columns: the model's; what each bixel gains, then loses; and the time left unused."""
        target, matrix = np.asarray(model.bixels @ self.field.ravel()), model.shapes
        cost, upper = model.time, np.full(len(model.time), budget)
        if self.delta is not EXACT:
            gain = np.broadcast_to(self.delta, self.field.shape).ravel()
            matrix = sparse.hstack([matrix, -model.bixels, model.bixels], format="csc")
            upper = np.concatenate([upper, gain, np.minimum(gain, self.field.ravel())])
            cost = np.concatenate([cost, np.zeros(2 * gain.size, np.int64)])
        if for_change:
            unused = sparse.csc_array([[1]])
            matrix = sparse.block_array(
                [[matrix, None], [sparse.csc_array([cost]), unused]], format="csc"
            )
            target, upper = np.append(target, budget), np.append(upper, budget)
            cost = np.repeat([0, 1, 0], [len(model.time), 2 * self.field.size, 1])
        return Program(cost, matrix, target, upper)

    def _solved(self, model: Model, x: Ints) -> Plan:
        shapes, changes = np.split(x, [len(model.time)])
        matrix = self.field.copy()
        if self.delta is not EXACT:
            gain, loss = changes[: 2 * matrix.size].reshape(2, *matrix.shape)
            matrix += gain - loss
        quick = self._quick(matrix)
        if quick.time == 0:
            return quick
        segments = model.segments(shapes)
        time = int(segments[0].sum())
        return quick if quick.time <= time else replace(quick, time=time, segments=lambda: segments)


def approximation(
    field: Ints,
    delta: Ints,
    constraint: str,
    max_time: int | None,
    least_change: bool,
    time_limit: float,
) -> Approximation:
    """`approximate` for checked input and a hard constraint."""
    budget = None if max_time is None else time_budget(max_time, 0)
    problem = Problem(field, delta, constraint)
    deadline = Deadline(time_limit)
    if budget is None or budget < problem.best.time or not least_change:
        problem.shorten(deadline)
    time, proven = problem.best.time, problem.best.time == problem.bound
    if budget is not None and budget < time:
        if proven:
            time_budget(budget, time)
        if budget < problem.bound:
            raise InputError(
                f"max_time is {budget}, but the minimum delivery time is at least {problem.bound}"
            )
        raise TimeLimitError(problem.bound, time)

    if least_change and budget is None:
        proven &= problem.get_closer(time, deadline)
    elif least_change and budget is not None:
        proven = problem.get_closer(budget, deadline)
        # The change was all that counted, so the matrix may have a quicker delivery.
        again = Problem(problem.best.matrix, EXACT, constraint)
        again.shorten(deadline)
        problem.best = replace(problem.best, time=min(problem.best.time, again.best.time))
    return Approximation(problem.best.matrix, problem.best.time, problem.best.change, proven)
