"""The dose objective in units of its own scale, with a quick gradient."""

import copy
from typing import NamedTuple, Self

import numpy as np

from leafseq_kernels.dose.strips import WIDE, evaluate
from leafseq_kernels.support.jit import Array, Ints, Reals

from .matrix import DoseMatrix

_RESCREEN = 12  # Passes after which all voxels are looked at again.
_NEAR = 0.03  # Of the highest prescription: how close to a bound a voxel is watched in between.


class Prescription(NamedTuple):
    lower: Reals
    upper: Reals
    weights: Reals

    def objective(self, dose: Reals) -> float:
        return float(np.sum(self.weights * (dose - dose.clip(self.lower, self.upper)) ** 2))


class Objective:
    """One unit of fluence here is `fluence_unit` of the user's, and one of value `value_unit`.

    An even fluence of 1 gives about the prescribed dose, and the greatest curvature is 1. So
    nothing that follows depends on the user's units. `curvature` bounds the Hessian by a diagonal.
    """

    def __init__(self, matrix: DoseMatrix, prescription: Prescription, mask: Array) -> None:
        lower, upper, weights = prescription
        self.mask, self._strips = mask, matrix.strips(1 / (matrix.largest or 1))
        self._all = np.flatnonzero((weights > 0) & ((lower > -np.inf) | (upper < np.inf)))
        self._fluence = np.zeros(mask.size + WIDE, np.float32)
        weight_unit = float(weights.max()) or 1.0
        self.goals, self.dose = np.zeros((matrix.voxels, 3)), np.zeros(matrix.voxels)
        self.goals[:, 2] = weights / weight_unit
        curvature = self.evaluate(np.ones(mask.shape))[1]
        steepest = float(curvature.max()) or 1.0
        self.curvature = np.where(mask, np.maximum(curvature / steepest, 1e-4), 0)

        pulls = self.goals[:, 2] * self.dose * (lower > 0)
        dose_unit = float(pulls @ lower.clip(0) / (pulls @ self.dose)) if pulls.any() else 1.0
        self.goals[:, 0], self.goals[:, 1] = lower / dose_unit, upper / dose_unit
        self.goals[:, 2] /= steepest
        self.fluence_unit = dose_unit / (matrix.largest or 1)
        self.value_unit = weight_unit * steepest * dose_unit**2
        self.force_unit = self.value_unit / dose_unit
        self._near = _NEAR * max(0.0, self.goals[self._all, 0].max(initial=0))
        self._watched, self._passes = self._all, 0

    def copy(self) -> Self:
        """Return one for another thread. The matrix is shared."""
        twin = copy.copy(self)
        twin._fluence, twin.dose, twin._passes = self._fluence.copy(), self.dose.copy(), 0
        return twin

    def evaluate(
        self, fluence: Reals, voxels: Ints | None = None, goals: Reals | None = None
    ) -> tuple[float, Reals]:
        """Return the value and the gradient of a stack, and set `dose`."""
        self._fluence[:-WIDE], gradient = fluence.reshape(-1), np.zeros_like(self._fluence)
        voxels, goals = (
            self._all if voxels is None else voxels,
            self.goals if goals is None else goals,
        )
        value = evaluate(self._strips, goals, voxels, self._fluence, (self.dose, gradient))
        return value, gradient[:-WIDE].reshape(fluence.shape).astype(np.float64)

    def gradient(self, fluence: Reals) -> Reals:
        """The gradient for a fluence that moves slowly, leaving out voxels far within bounds."""
        self._passes += 1
        if self._passes % _RESCREEN != 1 and self._passes > 4 * _RESCREEN:
            return self.evaluate(fluence, self._watched)[1]
        gradient = self.evaluate(fluence)[1]
        dose, (lower, upper) = self.dose[self._all], self.goals[self._all, :2].T
        self._watched = self._all[
            ((dose < lower + self._near) & (lower > 0)) | (dose > upper - self._near)
        ]
        return gradient
