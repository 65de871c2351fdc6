"""The one copy of a dose matrix that searches work on, and passes over it."""

import math
from functools import partial

import numpy as np

from leafseq_kernels.dose import strips as kernels
from leafseq_kernels.dose.passes import RUN, Screen, Terms, move, run_parts
from leafseq_kernels.dose.strips import LARGEST, TOP, WIDE, Strips
from leafseq_kernels.support.jit import Array, Ints, Reals

from ..support.workers import Crew, share
from .matrix import DoseMatrix

_STRIPS_A_PART, _MAX_PARTS = 2**18, 16  # Less work than that is not worth another thread.
_MOST_PADDING = 2.5, 2**20  # Words that wide strips may take: for each entry, or in all.
_NONE = np.zeros(0)


class QuickMatrix:
    """The rows of the voxels that are `wanted` and get any dose, or are `needed`.

    Entries are relative to the largest. A large matrix gets 16 bits for each, since passes over it
    wait for memory.
    """

    def __init__(self, matrix: DoseMatrix, wanted: Array, needed: Array) -> None:
        self.count, self._size, width = matrix.voxels, math.prod(matrix.shape[1:]), WIDE
        tally, counts = _count(matrix, width)
        if int(counts.sum()) * (WIDE + 1) > max(
            _MOST_PADDING[0] * matrix.entries.size, _MOST_PADDING[1]
        ):
            tally, counts = _count(matrix, width := 1)
        self.voxels = np.flatnonzero(needed | (wanted & (tally[:, TOP] > 0)))
        tops = tally[self.voxels, TOP]
        self._runs = np.zeros((len(tops), matrix.shape[0] + 1), np.int64)
        self._runs[:, 1:] = counts[self.voxels] * (tops > 0)[:, np.newaxis]
        del tally, counts
        np.cumsum(self._runs, out=self._runs.reshape(-1))
        first = np.append(self._runs[:, 0], self._runs.max(initial=0))
        values = np.zeros((first[-1], width), np.uint16 if matrix.is_large else np.float32)
        starts = np.empty(first[-1], np.uint32)
        tally, latest = np.zeros((matrix.voxels, 4)), np.zeros(matrix.voxels, np.int64)
        tally[self.voxels, TOP], latest[self.voxels] = tops, first[:-1] - 1
        for rows, columns in matrix.parts():
            kernels.fill_strips(columns, tally[rows], latest[rows], values, starts)
        self.whole: Strips = values, starts, first, tops / (matrix.largest or 1) / LARGEST

    def on(self, beams: Ints) -> Strips:
        """Return the strips of some beams, in ascending order, for a stack of only those."""
        if len(beams) == self._runs.shape[1] - 1:
            return self.whole
        values, _, first, factors = self.whole
        kernels.count_chosen(self._runs, beams, first := np.empty_like(first))
        values = np.empty((first[-1], values.shape[1]), values.dtype)
        chosen = values, np.empty(first[-1], np.uint32), first, factors
        kernels.copy_chosen(self.whole, self._runs, beams, self._size, chosen)
        return chosen


def _count(matrix: DoseMatrix, width: int) -> tuple[Reals, Array]:
    tally = np.zeros((matrix.voxels, 4))
    counts = np.zeros((matrix.voxels, matrix.shape[0]), np.uint32)
    for rows, columns in matrix.parts():
        kernels.count_strips(columns, width, tally[rows], counts[rows])
    return tally, counts


class Passes:
    """One thread's passes over strips. A crew shares those over large ones."""

    def __init__(self, strips: Strips, shape: tuple[int, ...], crew: Crew | None = None) -> None:
        self.strips, self.shape, self._size = strips, shape, math.prod(shape)
        parts = min(_MAX_PARTS, 1 << (len(strips[1]) // _STRIPS_A_PART // 2).bit_length())
        self.crew = crew if parts > 1 else None
        self._fluence = np.zeros(self._size + WIDE, np.float32)
        self.dose = np.zeros(len(strips[3]))
        self.forces, self._values = np.zeros(len(self.dose)), np.zeros(parts)
        self._gradients = np.zeros((parts, len(self._fluence)), np.float32)
        self._listed = np.empty((parts, RUN), np.int64)

    def move_to(self, fluence: Reals) -> float:
        """Set the stack for `bands`. Return a mean change of a bixel that favours large ones."""
        return float((move(fluence, self._fluence) / self._size) ** 0.25)

    def bands(self, terms: Terms, screen: Screen | None = None) -> tuple[float, Reals]:
        """Return the value and the gradient, and set `dose`, for the rows that are due, or all."""
        screen = screen or (np.zeros(len(self.dose)), np.zeros(len(self.dose)), 0.0)
        gradient = self._run(terms, screen, self.forces)
        return sum(self._values.tolist()), gradient

    def pull(self, forces: Reals) -> Reals:
        """Return the gradient in the bixels for a gradient in the rows."""
        return self._run((self.strips[2], _NONE.reshape(0, 3)), (_NONE, _NONE, 0.0), forces)

    def _run(self, terms: Terms, screen: Screen, forces: Reals) -> Reals:
        gradients = self._gradients
        sums = self.dose, forces, self._values, gradients, self._listed
        job = self.strips, terms, screen, self._fluence, sums
        share(self.crew, partial(run_parts, *job), range(len(gradients)))
        total = gradients.sum(axis=0) if len(gradients) > 1 else gradients[0]
        gradient: Reals = total[: self._size].astype(np.float64).reshape(self.shape)
        return gradient
