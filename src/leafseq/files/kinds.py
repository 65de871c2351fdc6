"""Tell what kind of file a path holds."""

import re
from pathlib import Path

from .dicom.dataset import is_dicom
from .logs import refuse_logs

SPREADSHEETS = (".xls", ".xlsx", ".ods")
_MARKS = {
    rb"\x93NUMPY": ".npy",
    rb"PK\x03\x04": ".npz",
    rb"(?s)MATLAB.{120}(IM|MI)": ".mat",
    rb'\s*\{\s*"': ".json",
}


def kind_of(path: Path) -> str:
    """Return the ending that fits a file: by its first bytes if they tell, else its own."""
    suffix = path.suffix.lower()
    if is_dicom(path):
        return ".dcm"
    refuse_logs(path)
    if not path.is_file() or suffix in SPREADSHEETS:
        return "" if suffix == ".dcm" else suffix
    with open(path, "rb") as file:
        head = file.read(128)
    if suffix not in (".npy", ".npz", ".json"):
        for mark, kind in _MARKS.items():
            if re.match(mark, head):
                return kind
    # MATLAB's `save -ascii` writes text under the same ending.
    text = suffix == ".mat" and head and b"\0" not in head and not head.startswith(b"MATLAB")
    return "" if text or suffix == ".dcm" else suffix
