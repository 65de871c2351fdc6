"""A step-and-shoot DICOM RT Plan."""

import io
from collections.abc import Iterable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from leafseq_kernels.support.jit import Array

from .._version import __version__
from ..machine.collimator import Collimator
from ..machine.field import Field, with_segments
from ..segments.apertures import Apertures
from ..segments.segmentation import Segmentation
from ..support.errors import InputError
from ..support.extras import require
from ..support.notices import notify, plain
from ..support.options import finite
from .atomic import PathLike, write_files

_RT_PLAN = "1.2.840.10008.5.1.4.1.1.481.5"
_WARNING = "Research use only. Not approved. Not for treatment."


def write_dicom(
    path: PathLike,
    fields: Iterable[Field] | Field,
    *,
    collimator: Collimator | str,
    mu_per_unit: float = 1.0,
    energy: float = 6.0,
) -> None:
    """Write an unapproved research plan with a beam for each field. Needs the ``dicom`` extra.

    Parameters
    ----------
    path : str or path-like
    fields : Field or iterable of Field
        Each as from ``collimator.align(field).sequenced(...)``.
    collimator : Collimator or str
        A collimator, or the name of a preset.
    mu_per_unit : float
        Monitor units for one unit of fluence. A beam gets ``mu_per_unit * scale * delivery_time``.
    energy : float
        The nominal photon energy in MV.
    """
    write_files({Path(path): to_dicom(fields, collimator, mu_per_unit, energy)})


def to_dicom(
    fields: Iterable[Field] | Field, collimator: Collimator | str, mu_per_unit: float, energy: float
) -> bytes:
    pydicom = require("pydicom", "dicom")
    mlc = collimator if isinstance(collimator, Collimator) else Collimator.preset(collimator)
    mu_per_unit = finite("mu_per_unit", mu_per_unit, positive=True)
    energy = finite("energy", energy, positive=True)
    numbered = list(enumerate(with_segments(fields), 1))
    beams = [_beam(k, field, result, mlc, energy) for k, (field, result) in numbered]
    metersets = [
        _item(
            ReferencedBeamNumber=k,
            BeamMeterset=_decimal(
                finite("the meterset", mu_per_unit * result.scale * result.delivery_time)
            ),
        )
        for k, (_, result) in numbered
    ]
    now, uid = datetime.now(), partial(pydicom.uid.generate_uid, prefix=None)
    unknown = "PatientBirthDate PatientSex ReferringPhysicianName AccessionNumber OperatorsName"
    plan = _item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=_RT_PLAN,
        SOPInstanceUID=uid(),
        StudyInstanceUID=uid(),
        SeriesInstanceUID=uid(),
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
                NumberOfFractionsPlanned=1,
                NumberOfBeams=len(beams),
                NumberOfBrachyApplicationSetups=0,
                ReferencedBeamSequence=metersets,
            )
        ],
        BeamSequence=beams,
        **dict.fromkeys(unknown.split(), ""),
    )
    plan.file_meta = pydicom.dataset.FileMetaDataset()
    plan.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    plan.save_as(stream := io.BytesIO(), enforce_file_format=True)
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


def _leaf_positions(
    field: Field, result: Segmentation | Apertures, mlc: Collimator
) -> tuple[Array, Array]:
    """Return both banks for every segment and pair, and the jaws that frame the field."""
    first = mlc.first_pair(field.geometry) if field.geometry else None
    if first is None or field.geometry is None:
        raise InputError(
            f"the rows of {plain(field.name)} are not on the leaves of {mlc.name}; "
            "call Collimator.align before sequencing"
        )
    mlc.check_covers(field, result.matrix)
    pairs, m = len(mlc.boundaries) - 1, len(result.matrix)
    jaws = mlc.boundaries[[first, first + m]]
    if not len(result):
        return np.zeros((1, 2 * pairs)), jaws
    # Pairs outside the field close at the left leaf of the nearest row, which keeps ICC.
    edges = field.geometry.x_edges
    x = np.interp([result.left, result.right], range(len(edges)), edges).clip(-mlc.reach, mlc.reach)
    left = np.pad(x[0], ((0, 0), (first, pairs - first - m)), mode="edge")
    right = left.copy()
    right[:, first : first + m] = x[1]
    return np.hstack([left, right]), jaws


def _beam(
    number: int, field: Field, result: Segmentation | Apertures, mlc: Collimator, energy: float
) -> Any:
    """A field of zeros becomes one closed segment of 0 MU."""
    leaves, jaws = _leaf_positions(field, result, mlc)
    elapsed = np.cumsum([0, *result.weights] if len(result) else [0, 1])
    points = [
        _item(
            ControlPointIndex=index,
            CumulativeMetersetWeight=_decimal(elapsed[(index + 1) // 2] / elapsed[-1]),
            BeamLimitingDevicePositionSequence=[
                _item(
                    RTBeamLimitingDeviceType=kind, LeafJawPositions=list(map(_decimal, positions))
                )
                for kind, positions in [("ASYMY", jaws), ("MLCX", leaves[index // 2])]
            ],
        )
        for index in range(2 * len(leaves))
    ]
    if field.gantry_angle is None:
        notify(f"{field.name}: has no gantry angle, so the plan says 0; --gantry sets one")
    points[0].update(
        _item(
            NominalBeamEnergy=_decimal(energy),
            GantryAngle=_decimal(round(field.gantry_angle or 0, 9) % 360),
            GantryRotationDirection="NONE",
            BeamLimitingDeviceAngle="0",
            BeamLimitingDeviceRotationDirection="NONE",
            PatientSupportAngle="0",
            PatientSupportRotationDirection="NONE",
            TableTopEccentricAngle="0",
            TableTopEccentricRotationDirection="NONE",
            TableTopVerticalPosition=None,
            TableTopLongitudinalPosition=None,
            TableTopLateralPosition=None,
            IsocenterPosition=None,
        )
    )
    return _item(
        BeamNumber=number,
        BeamName=_text(field.name, 64),
        BeamDescription=_text(field.name, 1024),
        BeamType="STATIC",
        RadiationType="PHOTON",
        TreatmentDeliveryType="TREATMENT",
        TreatmentMachineName=_text(mlc.name, 16),
        PrimaryDosimeterUnit="MU",
        SourceAxisDistance="1000",
        BeamLimitingDeviceSequence=[
            _item(RTBeamLimitingDeviceType="ASYMY", NumberOfLeafJawPairs=1),
            _item(
                RTBeamLimitingDeviceType="MLCX",
                NumberOfLeafJawPairs=len(mlc.boundaries) - 1,
                LeafPositionBoundaries=list(map(_decimal, mlc.boundaries)),
            ),
        ],
        NumberOfWedges=0,
        NumberOfCompensators=0,
        NumberOfBoli=0,
        NumberOfBlocks=0,
        FinalCumulativeMetersetWeight="1",
        NumberOfControlPoints=len(points),
        ControlPointSequence=points,
    )
