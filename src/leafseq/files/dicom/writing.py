"""Write an RT Plan."""

import io
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.jit import Reals

from ..._version import __version__
from ...machine.collimator import Collimator
from ...machine.control_points import ControlPoints
from ...machine.export import Exported, bare, export
from ...machine.field import Field
from ...machine.geometry import point
from ...machine.machine import Machine, as_machine
from ...machine.sequenced import Fitted, Sequenced, own_machine, with_segments
from ...support.errors import InputError
from ...support.extras import require
from ...support.notices import notify, plain
from ...support.options import finite
from ...support.spelling import either, spelled
from ..atomic import PathLike, refuse_overwriting, write_files
from .dataset import RT_PLAN
from .template import Template, read_template

_WARNING = "Research use only. Not approved. Not for treatment."
_ENERGY = 6.0
# For each half of a patient position: the direction to the gantry, and the one to the ceiling.
_FIRST = {"HF": (0, 0, 1), "FF": (0, 0, -1), "LF": (1, 0, 0), "RF": (-1, 0, 0)}
_FIRST |= {"AF": (0, -1, 0), "PF": (0, 1, 0)}
_LYING = {"S": (0, -1, 0), "P": (0, 1, 0), "DR": (1, 0, 0), "DL": (-1, 0, 0)}


def write_dicom(
    path: PathLike,
    fields: Sequenced,
    machine: Machine | str | None = None,
    *,
    collimator: Collimator | str | None = None,
    mu_per_unit: float | None = None,
    energy: float | None = None,
    template: PathLike | None = None,
    isocenter: ArrayLike | None = None,
) -> list[float]:
    """Write an unapproved research plan that meets a machine's limits. Needs the ``dicom`` extra.

    Parameters
    ----------
    path : str or path-like
    fields : a fit, Field or iterable of Field
        A fit for this machine is written as it is, less its dark beams. Other fields must be on
        the leaves and sequenced, as by ``align(field).sequenced(...)`` or `sliding_window`.
    machine : Machine or str
        A machine, or the name of a preset; by default the fit's own. A limit that cannot be met
        is an `InputError`.
    collimator : Collimator or str
        In place of `machine`: leaves with no limits and no X jaws.
    mu_per_unit : float, optional
        Monitor units for one unit of fluence: 1, or what a fit or sliding window was made for.
    energy : float, optional
        The nominal photon energy in MV: the field's own, or else 6.
    template : str or path-like, optional
        An RT Plan to take patient, study, frame of reference, structure set and isocentre from.
    isocenter : (3,) array_like, optional
        In DICOM's patient coordinates. Otherwise the template's, the field's own, or the origin.

    Returns
    -------
    list of float
        For each field, the L1 difference between the request and what the plan delivers, as a share
        of the request. With a `machine`, it is also reported as a `FileNotice` unless it is 0.
    """
    require("pydicom", "dicom")
    listed = [field for field, _ in with_segments(fields)]
    if machine is None and collimator is None:
        machine = own_machine(listed)
    if mu_per_unit is None:
        mu_per_unit = getattr(fields, "mu_per_unit", None)
    if (machine is None) == (collimator is None):
        raise InputError("give either machine= or collimator=")
    if template is not None:
        refuse_overwriting([Path(path)], [Path(template)])
    if mu_per_unit is not None:
        mu_per_unit = finite("mu_per_unit", mu_per_unit, positive=True)
    used = as_machine(machine) if collimator is None else bare(Machine(collimator).collimator)  # type: ignore[arg-type]
    exported = [export(field, used, mu_per_unit) for field in listed]
    write_files({Path(path): to_dicom(exported, used.name, energy, template, isocenter)})
    for field, _, error in exported if machine else ():
        if error > 1e-6:
            notify(f"{field.name}: the plan differs from the request by {error:.2%} (L1)")
    if isinstance(fields, Fitted) and any(each.error > 1e-6 for each in exported):
        notify("the fit's objective is not that of this plan; pass machine= to fit_dose")
    return [each.error for each in exported]


def to_dicom(
    exported: list[Exported],
    machine: str,
    energy: float | None,
    template_path: PathLike | None,
    isocenter: ArrayLike | None,
) -> bytes:
    pydicom = require("pydicom", "dicom")
    energy = None if energy is None else finite("energy", energy, positive=True)
    template = Template({}) if template_path is None else read_template(Path(template_path))
    if len(fractions := {each.field.fractions or 1 for each in exported}) > 1:
        raise InputError(f"the fields differ in their fractions: {sorted(fractions)}")
    if not any(each.beams for each in exported):
        raise InputError("the fit has no segments, so there is no plan to write")
    items: list[Any] = []
    metersets = []
    for field, beams, _ in (each for each in exported if each.beams):
        setting = _setting(field, energy, _isocenter(field, template, isocenter))
        for beam in beams:
            items.append(_beam(len(items) + 1, beam, machine, setting))
            metersets.append(
                _item(ReferencedBeamNumber=len(items), BeamMeterset=_decimal(beam.mu[-1]))
            )
    now, uid = datetime.now(), partial(pydicom.uid.generate_uid, prefix=None)
    unknown = "PatientBirthDate PatientSex ReferringPhysicianName AccessionNumber OperatorsName"
    unknown += " PositionReferenceIndicator"
    plan = _item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=RT_PLAN,
        SOPInstanceUID=uid(),
        StudyInstanceUID=uid(),
        SeriesInstanceUID=uid(),
        FrameOfReferenceUID=uid(),
        Modality="RTPLAN",
        Manufacturer="leafseq",
        SoftwareVersions=__version__,
        PatientName="Research^Only",
        PatientID="RESEARCH",
        StudyID="1",
        StudyDate=f"{now:%Y%m%d}",
        StudyTime=f"{now:%H%M%S}",
        SeriesNumber=1,
        InstanceNumber=1,
        SeriesDescription="leafseq research plan",
        RTPlanName="RESEARCH",
        RTPlanLabel="RESEARCH",
        RTPlanDescription=_WARNING,
        RTPlanDate=f"{now:%Y%m%d}",
        RTPlanTime=f"{now:%H%M%S}",
        RTPlanGeometry="TREATMENT_DEVICE",
        PlanIntent="RESEARCH",
        ApprovalStatus="UNAPPROVED",
        FractionGroupSequence=[
            _item(
                FractionGroupNumber=1,
                NumberOfFractionsPlanned=max(fractions, default=1),
                NumberOfBeams=len(items),
                NumberOfBrachyApplicationSetups=0,
                ReferencedBeamSequence=metersets,
            )
        ],
        BeamSequence=items,
        PatientSetupSequence=[_item(PatientSetupNumber=1, PatientPosition=template.position)],
        **dict.fromkeys(unknown.split(), ""),
    )
    plan.update(_item(**template.elements))
    if template.structure_set:
        kind, instance = template.structure_set
        plan.RTPlanGeometry = "PATIENT"
        plan.ReferencedStructureSetSequence = [
            _item(ReferencedSOPClassUID=kind, ReferencedSOPInstanceUID=instance)
        ]
    plan.file_meta = pydicom.dataset.FileMetaDataset()
    plan.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    stream = io.BytesIO()
    if pydicom.__version__.startswith("2."):
        plan.is_little_endian = plan.is_implicit_VR = True
        plan.save_as(stream, write_like_original=False)
    else:
        plan.save_as(stream, enforce_file_format=True)
    return stream.getvalue()


def _item(**elements: Any) -> Any:
    dataset = require("pydicom", "dicom").Dataset()
    for keyword, value in elements.items():
        setattr(dataset, keyword, value)
    return dataset


def _decimal(value: float) -> str:
    """As many digits as fit the 16 characters of a decimal string."""
    texts = (f"{value + 0.0:.{digits}g}" for digits in range(14, 0, -1))
    return next(text for text in texts if len(text) <= 16)


def _text(text: str, size: int) -> str:
    """A backslash would split the value in two."""
    return plain(text).replace("\\", "/").encode()[:size].decode(errors="ignore")


def _isocenter(field: Field, template: Template, given: ArrayLike | None) -> list[float]:
    if given is None and len(template.isocenters) > 1 and field.isocenter is None:
        raise InputError(f"the template has several isocentres; choose with {spelled('isocenter')}")
    if given is None:
        given = template.isocenters[0] if len(template.isocenters) == 1 else field.isocenter
    place = np.array(point("isocenter", (0, 0, 0) if given is None else given))
    if field.shift_mm:
        place -= field.shift_mm * _along_rows(template.position, field.couch_angle)
    return list(map(float, place))


def _along_rows(position: str, couch_angle: float) -> Reals:
    """Return the beam's Y axis in the patient's coordinates, if the collimator is not turned."""
    forwards, upwards = _FIRST.get(position[:2]), _LYING.get(position[2:])
    if forwards is None or (upwards is None and couch_angle % 180):
        raise InputError(f"the isocentre cannot be shifted for the patient position {position!r}")
    sideways, turn = np.cross(forwards, upwards or forwards), np.radians(couch_angle)
    axis: Reals = np.round(np.sin(turn) * sideways + np.cos(turn) * np.array(forwards), 12)
    return axis


def _setting(field: Field, energy: float | None, isocenter: list[float]) -> dict[str, Any]:
    """What only the first control point holds."""
    if field.gantry_angle is None:
        fix = either("--gantry", "a Field's gantry_angle")
        notify(f"{field.name}: has no gantry angle, so the plan says 0; {fix} sets one")
    setting: dict[str, Any] = {
        "NominalBeamEnergy": _decimal(energy or field.energy or _ENERGY),
        "IsocenterPosition": list(map(_decimal, isocenter)),
    }
    for part, angle in [
        ("Gantry", field.gantry_angle or 0),
        ("BeamLimitingDevice", field.collimator_angle),
        ("PatientSupport", field.couch_angle),
        ("TableTopEccentric", 0),
    ]:
        setting |= {
            f"{part}Angle": _decimal(round(angle, 9) % 360),
            f"{part}RotationDirection": "NONE",
        }
    return setting | {
        f"TableTop{way}Position": None for way in ("Vertical", "Longitudinal", "Lateral")
    }


def _beam(number: int, beam: ControlPoints, machine: str, setting: dict[str, Any]) -> Any:
    kinds = [("ASYM" if d.boundaries is None else "MLC") + d.axis.upper() for d in beam.devices]
    shares = beam.mu / beam.mu[-1] if beam.mu[-1] else np.linspace(0, 1, len(beam.mu))
    points = [
        _item(
            ControlPointIndex=index,
            CumulativeMetersetWeight=_decimal(share),
            BeamLimitingDevicePositionSequence=[
                _item(
                    RTBeamLimitingDeviceType=kind,
                    LeafJawPositions=list(map(_decimal, device.positions[index].T.flat)),
                )
                for kind, device in zip(kinds, beam.devices, strict=True)
            ],
        )
        for index, share in enumerate(shares)
    ]
    points[0].update(_item(**setting))
    if beam.dose_rate:
        points[0].DoseRateSet = _decimal(beam.dose_rate)
    devices = []
    for kind, device in zip(kinds, beam.devices, strict=True):
        devices.append(
            _item(RTBeamLimitingDeviceType=kind, NumberOfLeafJawPairs=device.positions.shape[1])
        )
        if device.boundaries is not None:
            devices[-1].LeafPositionBoundaries = list(map(_decimal, device.boundaries))
    return _item(
        BeamNumber=number,
        BeamName=_text(beam.name, 64),
        BeamDescription=_text(beam.name, 1024),
        BeamType="DYNAMIC" if beam.dynamic else "STATIC",
        RadiationType="PHOTON",
        TreatmentDeliveryType="TREATMENT",
        TreatmentMachineName=_text(machine, 16),
        PrimaryDosimeterUnit="MU",
        SourceAxisDistance="1000",
        ReferencedPatientSetupNumber=1,
        BeamLimitingDeviceSequence=devices,
        NumberOfWedges=0,
        NumberOfCompensators=0,
        NumberOfBoli=0,
        NumberOfBlocks=0,
        FinalCumulativeMetersetWeight="1",
        NumberOfControlPoints=len(points),
        ControlPointSequence=points,
    )
