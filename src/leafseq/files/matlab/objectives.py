"""matRad's objectives as goals on the dose of all fractions, with matRad's own values."""

from dataclasses import dataclass

from leafseq_kernels.support.jit import Ints, Reals

from ...dose.goals import Band, DoseVolume, Goal, MeanDose
from ...support.errors import InputError
from ...support.options import finite, nonnegative
from .values import Value

_PREFIX = "DoseObjectives.matRad_"
_LINEAR = 1  # The second parameter of a MeanDose, unless it is squared.


@dataclass(frozen=True, eq=False, repr=False)
class MeanDistance(Goal):
    """``weight * |mean - dose|``."""

    dose: float
    weight: float

    def add(self, dose: Reals, forces: Reals) -> float:
        excess = float(dose[self.voxels].mean()) - self.dose
        forces[self.voxels] += self.weight * ((excess > 0) - (excess < 0)) / len(self.voxels)
        return self.weight * abs(excess)


def goals_of(objectives: Value, voxels: Ints, fractions: int) -> list[Goal]:
    goals = []
    for cell in filter(None, objectives.cells()):
        if not (cell.is_struct and "className" in cell):
            raise InputError(
                f"{cell.name} is no struct with a className, so its objective cannot be read; "
                "convert an object with struct() before saving"
            )
        for k, name in enumerate(cell.each("className")):
            try:
                goals.append(_goal(name.text(), cell, k, voxels, fractions))
            except InputError as error:
                raise InputError(f"{cell.name}: {error}") from None
    return goals


def _goal(name: str, cell: Value, k: int, voxels: Ints, fractions: int) -> Goal:
    if not name.startswith(_PREFIX):
        raise InputError(f"{name} cannot be read: it is no dose objective")
    for key, plain in {"robustness": "none", "quantity": "physicalDose"}.items():
        if key in cell and (given := cell.each(key)[k]) and given.text() != plain:
            raise InputError(f"{name} has the {key} {given.text()!r}; only {plain!r} is read")
    values = [
        finite("a parameter", float(number))
        for part in cell.each("parameters")[k].cells()
        for number in part.numbers()
    ]
    # matRad compares the dose of one fraction with its share of the prescription.
    weight = nonnegative("the penalty", cell.each("penalty")[k].number()) / fractions**2
    match name.removeprefix(_PREFIX), values:
        case "SquaredDeviation", [dose]:
            return Band(voxels, lower=dose, upper=dose, weight=weight)
        case "SquaredOverdosing", [dose]:
            return Band(voxels, upper=dose, weight=weight)
        case "SquaredUnderdosing", [dose]:
            return Band(voxels, lower=dose, weight=weight)
        case "MinDVH", [dose, percent, *_]:
            return DoseVolume(voxels, volume=percent / 100, lower=dose, weight=weight)
        case "MaxDVH", [dose, percent, *_]:
            return DoseVolume(voxels, volume=percent / 100, upper=dose, weight=weight)
        case "EUD", [dose, exponent]:
            return MeanDose(voxels, exponent=exponent, lower=dose, upper=dose, weight=weight)
        case "MeanDose", [dose, *form] if form in ([], [_LINEAR]):
            return MeanDistance(voxels, dose, weight * fractions)
        case "MeanDose", [dose, 2]:
            return MeanDose(voxels, lower=dose, upper=dose, weight=weight)
    raise InputError(f"{name}, with the parameters {values}, cannot be read")
