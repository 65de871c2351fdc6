"""Know a DICOM file by its content, open it as an RT Plan, and read and write its values."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from leafseq_kernels.support.jit import Reals

from ...support.errors import InputError, LeafseqError
from ...support.extras import require
from ...support.memory import check_memory
from ...support.notices import plain
from ..logs import refuse_logs
from ..naming import naming_errors

RT_PLAN = "1.2.840.10008.5.1.4.1.1.481.5"


def is_dicom(path: Path) -> bool:
    """Look for the preamble's mark, or else for a first element of the groups that come first."""
    if not path.is_file():  # A pipe cannot be read twice.
        return False
    with open(path, "rb") as file:
        head = file.read(132)
    explicit = head[4:6].isalpha() and head[4:6].isupper()
    bare = head[:2] == b"\x08\0" and (explicit or head[5:8] == b"\0\0\0")
    return (
        head[128:] == b"DICM"
        or bare
        or (head[:2] == b"\2\0" and explicit)
        or head[:6] == b"DICM\2\0"
    )


@contextmanager
def opened_plan(path: Path) -> Iterator[Any]:
    """Give the dataset. pydicom parses lazily, so damage can show anywhere in the block."""
    with naming_errors(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        check_memory(8 * path.stat().st_size, "reading it", "is it an RT Plan?")
        if not is_dicom(path):
            refuse_logs(path)
            raise InputError("it is not a DICOM file")
        pydicom = require("pydicom", "dicom")
        try:
            data = path.read_bytes()
            stream = io.BytesIO(b"\0" * 128 * data.startswith(b"DICM\2\0") + data)
            plan = pydicom.dcmread(stream, force=True, stop_before_pixels=True)
            if "BeamSequence" not in plan or plan.get("Modality", "RTPLAN") != "RTPLAN":
                raise InputError(_other_kind(plan))
            yield plan
        except LeafseqError:
            raise
        except Exception as error:
            raise InputError(f"it is a damaged DICOM file ({error})") from None


def _other_kind(plan: Any) -> str:
    kind = plan.get("SOPClassUID")
    if "ApplicationSetupSequence" in plan:
        return "it is an RT Plan for brachytherapy, which has no beams or leaves"
    if kind == RT_PLAN or (not kind and not plan.get("Modality")):
        return "it holds no photon beams: it is cut short, or a plan of another kind"
    name = getattr(kind, "name", "unknown")
    return f"it is DICOM of the kind {name} ({plan.get('Modality')}), not an RT Plan of photons"


@cache
def _element(keyword: str) -> tuple[Any, bool]:
    """Return its tag, and whether its numbers are stored as text."""
    pydicom = require("pydicom", "dicom")
    tag = pydicom.tag.Tag(keyword)
    return tag, pydicom.datadict.dictionary_VR(tag) in ("DS", "IS")


def decimals(item: Any, keyword: str, count: int | None = None) -> Reals | None:
    """Return an element's finite numbers, or None if it is absent or empty."""
    tag, is_text = _element(keyword)
    value = getattr(item.get_item(tag) if is_text else item.get(tag), "value", None)
    if isinstance(value, bytes):  # Not yet parsed, which pydicom does far more slowly.
        value = value.strip(b" \0").split(b"\\") if value.strip(b" \0") else None
    if value is None or value == "":
        return None
    try:
        values = np.atleast_1d(np.array(value, np.float64))
    except ValueError:
        raise InputError(f"{keyword} does not hold numbers") from None
    if not (np.abs(values) < 1e9).all() or count not in (None, len(values)):
        raise InputError(
            f"{keyword} must hold {count or 'only'} finite numbers, and has {len(values)} values"
        )
    return values


def code(item: Any, keyword: str) -> str:
    """Return a code string, or an empty one, without pydicom's slow parsing."""
    value = getattr(item.get_item(_element(keyword)[0]), "value", None) or ""
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip(" \0")


def decimal(item: Any, keyword: str) -> float | None:
    values = decimals(item, keyword, 1)
    return None if values is None else float(values[0])


def patient_position(plan: Any) -> str:
    positions = (item.get("PatientPosition") for item in plan.get("PatientSetupSequence") or ())
    return str(next(filter(None, positions), "HFS")).strip().upper()


def new_item(**elements: Any) -> Any:
    dataset = require("pydicom", "dicom").Dataset()
    for keyword, value in elements.items():
        setattr(dataset, keyword, value)
    return dataset


def as_decimal(value: float) -> str:
    """As many digits as fit the 16 characters of a decimal string."""
    texts = (f"{value + 0.0:.{digits}g}" for digits in range(14, 0, -1))
    return next(text for text in texts if len(text) <= 16)


def as_text(text: str, size: int) -> str:
    """A backslash would split the value in two."""
    return plain(text).replace("\\", "/").encode()[:size].decode(errors="ignore")
