"""Fields from files and optimisers; JSON and DICOM plans out."""

from ..machine.bixels import fields_from_bixels
from ..machine.collimator import Collimator
from ..machine.field import Field, Geometry
from ..support.notices import FileNotice
from .dicom import write_dicom
from .reading import read
from .stored import write_json

__all__ = [
    "Collimator",
    "Field",
    "FileNotice",
    "Geometry",
    "fields_from_bixels",
    "read",
    "write_dicom",
    "write_json",
]
