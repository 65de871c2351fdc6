"""Least time, then least change, under a hard constraint: a quick answer first, then the solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from leafseq_kernels.change.aim import CHANGE, LEAST, NO_CURVE
from leafseq_kernels.change.flow import descend
from leafseq_kernels.change.peaks import flatten_peaks
from leafseq_kernels.segments.rectangles import WEIGHT
from leafseq_kernels.support.constraints import ICC_TGC, NONE, TGC
from leafseq_kernels.support.jit import Ints, Segments
from leafseq_kernels.timing.longest_path import path_time, timing

from ..support.clock import NEVER, Deadline
from ..support.delta import EXACT
from ..support.request import Request
from . import rectangle, tongue_groove
from .integer import Program, minimise
from .model import Model

_MAX_BIXELS_FOR_FLOW = 10_000


@dataclass(frozen=True)
class Answer:
    """A legal answer. Without `segments`, the sweep or the greedy method delivers it under TGC."""

    matrix: Ints
    time: int
    change: int
    segments: Callable[[], Segments] | None = None


class Problem:
    """A checked request, with the best answer and the best bound on the time so far."""

    def __init__(self, request: Request) -> None:
        field, delta = self.field, self.delta = request.field, request.delta
        self._rectangles = request.constraint == "rectangle"
        self._time_if_used: Ints | None = None
        self._answers = [self._quick(matrix) for matrix in self._candidates()]
        self.best = min(self._answers, key=lambda answer: (answer.time, answer.change))
        self.bound = (
            rectangle.time_bound(field, delta)
            if self._rectangles
            else int(path_time(field, delta, NONE))
        )

    @property
    def _stacks(self) -> tuple[Ints, Ints]:
        return self.field[np.newaxis], self.delta[np.newaxis]

    def _candidates(self) -> list[Ints]:
        """Matrices worth a quick answer. All keep the order that TGC follows, where it matters."""
        field, delta = self.field, self.delta
        if delta is EXACT:
            return [field]
        if field.size <= _MAX_BIXELS_FOR_FLOW:
            wide = field[0, :0]
            level = descend(*self._stacks, ICC_TGC, LEAST, NO_CURVE, wide, NEVER)[0][0]
        else:
            opens, closes = timing(field, delta, ICC_TGC)
            level = closes - opens
        by_row = flatten_peaks(*self._stacks, LEAST, NO_CURVE)[0][0]
        rise, wanted = np.diff(by_row, axis=0), np.sign(np.diff(field, axis=0))
        ordered = ((rise == 0) | (np.sign(rise) == wanted)).all()
        return [field, level, by_row] if self._rectangles or ordered else [field, level]

    def _quick(self, matrix: Ints) -> Answer:
        change = int(np.abs(matrix - self.field).sum())
        if self._rectangles:
            found = rectangle.quick(matrix)
            return Answer(
                matrix,
                int(found[:, WEIGHT].sum()),
                change,
                partial(rectangle.as_segments, found, len(matrix)),
            )
        return Answer(matrix, int(path_time(matrix, EXACT, TGC)), change)

    @cached_property
    def _model(self) -> Model | None:
        lit = self.field + self.delta > 0
        return (rectangle.model if self._rectangles else tongue_groove.model)(self.field, lit)

    def adopt(self, answer: Answer, factor: int) -> None:
        """Start from the answer to this problem over a factor. Only a better one replaces it."""

        def segments() -> Segments:
            assert answer.segments
            weights, left, right = answer.segments()
            return factor * weights, left, right

        self.best = Answer(
            factor * answer.matrix,
            factor * answer.time,
            factor * answer.change,
            answer.segments and segments,
        )

    def solve(self, deadline: Deadline) -> None:
        self.shorten(deadline)
        self.get_closer(self.best.time, deadline)

    def shorten(self, deadline: Deadline) -> None:
        """Seek the least time."""
        if self.best.time > self.bound and deadline.left() and (model := self._model):
            program = self._program(model, self.best.time, for_change=False)
            outcome = minimise(program, self.best.time, self.bound, deadline)
            self.bound, self._time_if_used = outcome.bound, outcome.if_used
            if outcome.x is not None:
                self.best = self._solved(model, outcome.x)

    def get_closer(self, max_time: int, deadline: Deadline) -> bool:
        """Seek the least change within a time that `best` meets; say whether it is proven."""
        fastest = self.best.time
        answers = [answer for answer in [self.best, *self._answers] if answer.time <= max_time]
        self.best = min(answers, key=lambda answer: (answer.change, answer.time))
        if not self.best.change:
            return True
        least = int(flatten_peaks(*self._stacks, max_time, NO_CURVE)[1][0, CHANGE])
        if self.best.change > least and deadline.left() and (model := self._model):
            program = self._program(model, max_time, for_change=True)
            if self._time_if_used is not None and max_time == fastest:
                program.upper[:-1][self._time_if_used > max_time] = 0
            outcome = minimise(program, self.best.change, least, deadline)
            least = outcome.bound
            if outcome.x is not None:
                self.best = self._solved(model, outcome.x)
        return self.best.change <= least

    def _program(self, model: Model, max_time: int, for_change: bool) -> Program:
        """Columns: the model's; what each bixel gains, then loses; and the time left unused."""
        target, matrix = np.asarray(model.bixels @ self.field.ravel()), model.shapes
        cost, upper = model.time, np.full(len(model.time), max_time)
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
            target, upper = np.append(target, max_time), np.append(upper, max_time)
            cost = np.repeat([0, 1, 0], [len(model.time), 2 * self.field.size, 1])
        return Program(cost, matrix, target, upper)

    def _solved(self, model: Model, x: Ints) -> Answer:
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
