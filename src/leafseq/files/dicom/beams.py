"""The treatment beams of an RT Plan, as control points."""

import itertools
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from leafseq_kernels.support.jit import Reals

from ...machine.control_points import ControlPoints, Device
from ...machine.geometry import edges
from ...support.errors import InputError
from ...support.notices import notify, plain
from .dataset import decimal, decimals

_ANGLES = {
    "gantry": "GantryAngle",
    "couch": "PatientSupportAngle",
    "collimator": "BeamLimitingDeviceAngle",
}
_MODIFIERS = {
    "NumberOfWedges": "wedge",
    "NumberOfCompensators": "compensator",
    "NumberOfBlocks": "block",
}


class PlanBeam(NamedTuple):
    points: ControlPoints
    setting: dict[str, Any]  # Angles, isocentre and energy, as `Field` names them.
    machine: str


def treatment_beams(plan: Any, source: Path) -> list[PlanBeam]:
    metersets = {
        int(item.ReferencedBeamNumber): decimal(item, "BeamMeterset")
        for group in reversed(plan.get("FractionGroupSequence", []))
        for item in group.get("ReferencedBeamSequence", [])
    }
    numbers = [int(beam.BeamNumber) for beam in plan.BeamSequence]
    if len(set(numbers)) < len(numbers):
        raise InputError("two of its beams have the same number")
    if missing := sorted(metersets.keys() - set(numbers)):
        raise InputError(
            f"it gives MU to beam {missing[0]}, which it does not hold; is it cut short?"
        )
    names = [plain(str(beam.get("BeamName") or "")) for beam in plan.BeamSequence]
    beams = []
    for number, name, beam in zip(numbers, names, plan.BeamSequence, strict=True):
        name = name if name and names.count(name) == 1 else f"{name or 'beam'} {number}"
        kind = beam.get("TreatmentDeliveryType") or "TREATMENT"
        if kind not in ("TREATMENT", "CONTINUATION"):
            notify(f"{source}: skipped beam {number} ({name}): it is of the type {kind}")
        elif metersets.get(number) is None and any(metersets.values()):
            notify(f"{source}: skipped beam {number} ({name}): the plan gives it no MU")
        else:
            try:
                beams.append(_beam(beam, name, metersets.get(number)))
            except InputError as error:
                raise InputError(f"beam {number} ({name}): {error}") from None
    if not beams:
        raise InputError("it holds no treatment beam")
    return beams


def _beam(beam: Any, name: str, meterset: float | None) -> PlanBeam:
    if (radiation := beam.get("RadiationType") or "PHOTON") != "PHOTON":
        raise InputError(f"it is of the type {radiation}; only photon beams are read")
    points = beam.get("ControlPointSequence", [])
    if len(points) < 2 or len(points) != int(beam.get("NumberOfControlPoints") or len(points)):
        raise InputError(f"it holds {len(points)} of its control points; is the file cut short?")
    for keyword, modifier in _MODIFIERS.items():
        if int(beam.get(keyword) or 0):
            notify(f"{name}: has a {modifier}, which is left out of its fluence")
    setting: dict[str, Any] = {
        "isocenter": decimals(points[0], "IsocenterPosition", 3),
        "energy": decimal(points[0], "NominalBeamEnergy") or None,
    }
    for part, keyword in _ANGLES.items():
        angles = [
            round(a, 6) % 360 for point in points if (a := decimal(point, keyword)) is not None
        ]
        circling = (
            part == "gantry"
            and beam.get("BeamType") == "DYNAMIC"
            and points[0].get("GantryRotationDirection") in ("CW", "CC")
        )
        if circling or any(abs((a - angles[0] + 180) % 360 - 180) > 1e-3 for a in angles):
            raise InputError(f"it is an arc (its {part} turns), which has no one fluence")
        if angles:
            setting[f"{part}_angle"] = angles[0]
    mu = _shares(beam, points) * (1 if meterset is None else meterset)
    if mu[-1] < 0:
        raise InputError(f"its BeamMeterset is {meterset:g}")
    rate = decimal(points[0], "DoseRateSet")
    result = ControlPoints(
        name, mu, _devices(beam, points), rate if rate and rate > 0 else None, meterset is not None
    )
    return PlanBeam(result, setting, plain(str(beam.get("TreatmentMachineName") or "")))


def _shares(beam: Any, points: Any) -> Reals:
    weights = [decimal(point, "CumulativeMetersetWeight") for point in points]
    if None in weights:
        raise InputError(f"control point {weights.index(None)} has no CumulativeMetersetWeight")
    shares = np.array(weights, np.float64)
    if (falls := np.flatnonzero(np.diff(shares) < 0)).size:
        raise InputError(f"the cumulative weight falls after control point {falls[0]}")
    final = decimal(beam, "FinalCumulativeMetersetWeight") or shares[-1]
    if shares[0] or not final > 0 or abs(shares[-1] / final - 1) > 1e-3:
        raise InputError(
            f"its weights run from {shares[0]:g} to {shares[-1]:g}, not from 0 to {final or 1:g}"
        )
    return shares / float(shares[-1])


def _devices(beam: Any, points: Any) -> tuple[Device, ...]:
    """A control point repeats only what has changed."""
    declared = {
        str(item.RTBeamLimitingDeviceType): item
        for item in beam.get("BeamLimitingDeviceSequence", [])
    }
    given = [
        {
            str(item.RTBeamLimitingDeviceType): item
            for item in point.get("BeamLimitingDevicePositionSequence", [])
        }
        for point in points
    ]
    devices = []
    for kind in dict.fromkeys(itertools.chain(declared, *given)):
        if not (match := re.fullmatch(r"(ASYM|MLC|)([XY])\d?", kind)):
            raise InputError(f"it has a device of the unknown type {kind!r}")
        boundaries = None
        if match[1] == "MLC":
            found = decimals(declared[kind], "LeafPositionBoundaries") if kind in declared else None
            boundaries = edges(f"{kind}'s LeafPositionBoundaries", [] if found is None else found)
        count = 2 if boundaries is None else 2 * len(boundaries) - 2
        positions: list[Reals] = []
        for k, items in enumerate(given):
            try:
                own = decimals(items[kind], "LeafJawPositions", count) if kind in items else None
            except InputError as error:
                raise InputError(f"control point {k}, {kind}: {error}") from None
            if own is None and not k:
                raise InputError(f"control point 0 gives no positions for {kind}")
            positions.append(positions[-1] if own is None else own)
        banks = np.array(positions).reshape(len(points), 2, -1).transpose(0, 2, 1)
        devices.append(Device("x" if match[2] == "X" else "y", banks, boundaries))
    return tuple(devices)
