"""Fields from files and optimisers; JSON and DICOM plans out."""

from .bixels import fields_from_bixels
from .collimator import Collimator
from .dicom import write_dicom
from .field import Field, Geometry
from .notices import FileNotice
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
