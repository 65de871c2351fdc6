"""All that a case asks of its dose, as one function."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from leafseq_kernels.dose.goals import bands
from leafseq_kernels.support.jit import Ints, Reals

from ..support.arrays import numeric
from ..support.errors import InputError
from .goals import AnyGoal, Band, Goal


class UndefinedError(InputError):
    """A goal has no finite value or gradient at some dose."""


class Other(NamedTuple):
    """A goal that is no band."""

    goal: AnyGoal
    name: str

    def add(self, dose: Reals, forces: Reals, needs_gradient: bool) -> float:
        if isinstance(self.goal, Goal):
            value, gradient = self.goal.add(dose, forces), forces
            needs_gradient = needs_gradient and not np.isfinite(forces[self.goal.voxels]).all()
        else:
            value, gradient = self._called(dose.copy())
            forces += gradient
        if not math.isfinite(value):
            raise UndefinedError(f"{self.name} returns {_word(value)} as its value")
        if needs_gradient and not np.isfinite(gradient).all():
            v = np.isfinite(gradient).argmin()
            raise UndefinedError(
                f"{self.name} returns {_word(gradient[v])} as its gradient in voxel {v}, "
                f"whose dose is {dose[v]:g}"
            )
        return value

    def _called(self, dose: Reals) -> tuple[float, Reals]:
        with np.errstate(all="ignore"):
            answer = self.goal(dose)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            kind = type(answer).__name__
            raise InputError(f"{self.name} returns a {kind}; it must return (value, gradient)")
        value, gradient = (
            numeric(part, f"the answer of {self.name}", signed=True) for part in answer
        )
        if value.size != 1 or gradient.shape != dose.shape:
            raise InputError(
                f"{self.name} returns a value of shape {value.shape} and a gradient of shape "
                f"{gradient.shape}; they must be a number and {dose.shape}"
            )
        return float(value.item()), gradient


def _word(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)


class Prescription(NamedTuple):
    """Bands as one table, with a term for each of their voxels, and the other goals."""

    voxels: Ints  # Ascending. One may have several terms.
    terms: Reals  # [term, lower or upper or weight]
    others: tuple[Other, ...]

    @classmethod
    def of(cls, lower: Reals, upper: Reals, weights: Reals, goals: Sequence[AnyGoal]) -> Self:
        given = [goal for goal in goals if type(goal) is Band]
        voxels = np.concatenate([np.arange(len(lower)), *(band.voxels for band in given)])
        terms = np.vstack([np.column_stack([lower, upper, weights]), *map(Band.terms, given)])
        used = np.flatnonzero((terms[:, 2] > 0) & ((terms[:, 0] > 0) | (terms[:, 1] < np.inf)))
        used = used[np.argsort(voxels[used], kind="stable")]
        others = (
            Other(goal, goal_name(k, goal))
            for k, goal in enumerate(goals)
            if type(goal) is not Band
        )
        return cls(voxels[used], terms[used], tuple(others))

    @property
    def nonnegative(self) -> bool:
        """Whether no goal can be below 0. Of a user's function, nothing is known."""
        return all(isinstance(other.goal, Goal) for other in self.others)

    def value_and_forces(self, dose: Reals, needs_gradient: bool = True) -> tuple[float, Reals]:
        forces = np.zeros(len(dose))
        value = float(bands(dose, self.voxels, self.terms, forces).sum())
        return value + sum(other.add(dose, forces, needs_gradient) for other in self.others), forces

    def value(self, dose: Reals) -> float:
        return self.value_and_forces(dose, False)[0]


def goal_name(index: int, goal: object) -> str:
    return f"goals[{index}] ({getattr(goal, '__name__', None) or repr(goal)[:80]})"
