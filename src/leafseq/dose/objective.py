"""The objective in units of its own scale, with a quick gradient."""

import copy
from typing import Self

import numpy as np

from leafseq_kernels.dose.strips import WIDE, Terms, evaluate, pull
from leafseq_kernels.support.jit import Array, Ints, Reals

from ..support.errors import InputError
from .goals import Goal
from .matrix import DoseMatrix
from .prescription import Prescription
from .scales import best_multiple, voxel_curvatures

_RESCREEN = 12  # Passes after which all voxels are looked at again.
_NEAR = 0.03  # Of the prescription: how close to a bound a voxel is watched in between.
_FLATTEST = 1e-4  # No bixel's curvature counts as less.
_DIMMEST = 1e-9  # The least fluence whose dose a goal is shown: many have no gradient at 0.
_MAX_UNIT = 1e90


class Objective:
    """One unit of fluence here is `fluence_unit` of the user's, and one of value `value_unit`.

    An even fluence of 1 gives about the prescribed dose, and the greatest curvature is 1. So
    nothing that follows depends on the user's units. `curvature` bounds the Hessian by a diagonal.
    """

    def __init__(self, matrix: DoseMatrix, prescription: Prescription, mask: Array) -> None:
        largest, count = matrix.largest or 1, matrix.voxels
        self.mask, self.voxels, self._others = mask, prescription.voxels, prescription.others
        self._strips, self._fluence = matrix.strips(1 / largest), np.zeros(mask.size + WIDE, "f4")
        self.dose, self._all = np.zeros(count), np.arange(count)
        self._first = np.zeros(count + 1, np.int64)
        self.bands(np.ones(mask.shape), np.zeros((0, 3)))
        even = self.dose.copy() if self.dose.any() else np.ones(count)
        self._first, self._floor = (
            np.searchsorted(self.voxels, np.arange(count + 1)),
            _DIMMEST * even,
        )

        self.dose_unit = best_multiple(prescription, even / even.max()) / float(even.max())
        self.fluence_unit = self.dose_unit / largest
        if not 1 / _MAX_UNIT < self.fluence_unit < _MAX_UNIT:
            raise InputError(
                f"dose is out of scale: its largest entry is {largest:g}, so a plan would need "
                f"a fluence of {self.fluence_unit:.0e}"
            )
        bends = voxel_curvatures(prescription, self.dose_unit * even)
        sharpest = float(bends.max()) or 1.0
        curvature = self.pull(bends / sharpest * even)
        steepest = float(curvature.max()) or 1.0
        self.curvature = np.where(mask, np.maximum(curvature / steepest, _FLATTEST), 0)
        self.value_unit = sharpest * steepest * self.dose_unit**2
        self.terms = prescription.terms / [self.dose_unit, self.dose_unit, sharpest * steepest]

        self._always = np.zeros(count, bool)
        for goal, _ in self._others:
            self._always[goal.voxels if isinstance(goal, Goal) else slice(None)] = True
        self._near = _NEAR * float(self.terms[:, 0].max(initial=0) or even.max())
        self._watched = self._all = self._with_others(self.voxels)
        self._passes = 0

    def _with_others(self, voxels: Ints) -> Ints:
        chosen = self._always.copy()
        chosen[voxels] = True
        return np.flatnonzero(chosen)

    def copy(self, *, bands_only: bool = False, stiffer: float = 1) -> Self:
        """Return one for another thread; the matrix is shared. `stiffer` scales the curvature."""
        twin = copy.copy(self)
        twin._fluence, twin.dose, twin._passes = self._fluence.copy(), self.dose.copy(), 0
        if stiffer != 1:
            twin.value_unit, twin.terms = stiffer * self.value_unit, self.terms / [1, 1, stiffer]
        if bands_only and self._others:
            twin._others, twin._always = (), np.zeros_like(self._always)
            twin._all = twin._with_others(self.voxels)
        return twin

    def bands(
        self, fluence: Reals, terms: Reals, voxels: Ints | None = None
    ) -> tuple[float, Reals]:
        """Return the value and the gradient of a stack under a table of bands, and set `dose`."""
        self._fluence[:-WIDE], gradient = fluence.reshape(-1), np.zeros_like(self._fluence)
        voxels, out = self._all if voxels is None else voxels, (self.dose, gradient)
        value = evaluate(self._strips, Terms(self._first, terms), voxels, self._fluence, out)
        return value, gradient[:-WIDE].reshape(fluence.shape).astype(np.float64)

    def pull(self, forces: Reals) -> Reals:
        """Return the gradient in the bixels for a gradient in the voxels."""
        gradient = np.zeros_like(self._fluence)
        pull(self._strips, forces, gradient)
        return gradient[:-WIDE].reshape(self.mask.shape).astype(np.float64)

    def evaluate(self, fluence: Reals, voxels: Ints | None = None) -> tuple[float, Reals]:
        """Return the value and the gradient of a stack, and set `dose`."""
        value, gradient = self.bands(fluence, self.terms, voxels)
        if self._others:
            dose = self.dose_unit * np.maximum(self.dose, self._floor)
            forces = np.zeros(len(dose))
            value += sum(other.add(dose, forces, True) for other in self._others) / self.value_unit
            gradient += self.pull(forces * (self.dose_unit / self.value_unit))
        return value, gradient

    def gradient(self, fluence: Reals) -> Reals:
        """The gradient for a fluence that moves slowly, leaving out voxels far within bounds."""
        self._passes += 1
        if self._passes % _RESCREEN != 1 and self._passes > 4 * _RESCREEN:
            return self.evaluate(fluence, self._watched)[1]
        gradient = self.evaluate(fluence)[1]
        dose, (lower, upper, _) = self.dose[self.voxels], self.terms.T
        near = ((dose < lower + self._near) & (lower > 0)) | (dose > upper - self._near)
        self._watched = self._with_others(self.voxels[near])
        return gradient
