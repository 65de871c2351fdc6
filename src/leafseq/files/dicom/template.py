"""What a new plan takes from the user's own."""

from pathlib import Path
from typing import NamedTuple

from .dataset import decimals, opened_plan, patient_position

_COPIED = """
    PatientName PatientID PatientBirthDate PatientSex IssuerOfPatientID
    StudyInstanceUID StudyID StudyDate StudyTime StudyDescription AccessionNumber
    ReferringPhysicianName FrameOfReferenceUID PositionReferenceIndicator
"""


class Template(NamedTuple):
    elements: dict[str, str]
    structure_set: tuple[str, str] | None = None  # Its class and instance.
    isocenters: tuple[tuple[float, ...], ...] = ()
    position: str = "HFS"


def read_template(path: Path) -> Template:
    """Any RT Plan will do, an arc too: its leaves are not read."""
    with opened_plan(path) as plan:
        elements = {key: str(plan.get(key) or "") for key in _COPIED.split() if key in plan}
        references = [
            (str(item.ReferencedSOPClassUID), str(item.ReferencedSOPInstanceUID))
            for item in plan.get("ReferencedStructureSetSequence", [])
        ]
        places = [
            decimals(point, "IsocenterPosition", 3)
            for beam in plan.BeamSequence
            for point in beam.get("ControlPointSequence", [])[:1]
        ]
        isocenters = {tuple(p.round(3)): tuple(p.tolist()) for p in places if p is not None}
        position = patient_position(plan)
    kept = {key: text for key, text in elements.items() if text or not key.endswith("UID")}
    return Template(kept, next(iter(references), None), tuple(isocenters.values()), position)
