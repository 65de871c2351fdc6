"""Choose the reader for a file."""

from collections.abc import Collection
from pathlib import Path
from typing import Literal

from ..machine.field import Field
from ..support.errors import InputError
from .arrays import read_mat, read_npy, read_npz
from .atomic import PathLike
from .dicom.dataset import is_dicom
from .dicom.fluence import read_plan
from .dose_case import is_dose_case
from .naming import naming_errors
from .stored import read_json
from .text.eclipse import is_eclipse, read_eclipse
from .text.lexing import lines_of
from .text.table import TextOptions, read_table


def read(
    path: PathLike,
    *,
    select: str | Collection[str] | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    first_row: Literal["data", "skip"] | None = None,
    first_column: Literal["data", "skip"] | None = None,
    missing_as_zero: bool = False,
    bixel_mm: float | None = None,
) -> list[Field]:
    """Read the fields in a file. What is skipped is reported as a `FileNotice` warning.

    Parameters
    ----------
    path : str or path-like
        ``.npy``, ``.npz``, ``.mat``, ``.json`` (leafseq's own) or ``.optimal_fluence``. A DICOM RT
        Plan is known by its content. Any other file is read as a table of text.
    select : str or collection of str, optional
        The names of the fields or variables to read.
    delimiter : {"comma", "semicolon", "tab", "space", "pipe"}, optional
    decimal : {".", ","}, optional
    first_row, first_column : {"data", "skip"}, optional
    missing_as_zero : bool
        Read empty cells, and the ends of short rows, as 0.
    bixel_mm : float, optional
        The width of an RT Plan's columns; 2.5 unless given.

    The options for text are needed only where a file is ambiguous; the error then names the one.
    """
    path = Path(path)
    options = TextOptions(delimiter, decimal, first_row, first_column, missing_as_zero)
    names = [select] if isinstance(select, str) else select
    with naming_errors(path):
        fields = None if is_dicom(path) else _read(path, names, options)
    fields = read_plan(path, bixel_mm) if fields is None else fields
    with naming_errors(path):
        if names is not None:
            for name in names:
                if not any(_matches(field, name) for field in fields):
                    raise InputError(f"it holds no field named {name!r}")
            fields = [field for field in fields if any(_matches(field, name) for name in names)]
        if not fields:
            raise InputError("it holds no fields")
    return fields


def _matches(field: Field, name: str) -> bool:
    return field.name == name or field.name.startswith(f"{name}[")


def _read(path: Path, select: Collection[str] | None, options: TextOptions) -> list[Field]:
    match suffix := path.suffix.lower():
        case ".npy":
            return read_npy(path)
        case ".npz" if select is None and is_dose_case(path):
            raise InputError(
                "it is a dose case, not fluence; 'leafseq fit' and read_dose_case take it"
            )
        case ".npz":
            return read_npz(path, select)
        case ".mat":
            return read_mat(path, select)
        case ".json":
            return read_json(path)
        case ".xls" | ".xlsx" | ".ods":
            raise InputError("spreadsheets are not read; save the sheet as CSV")
    lines = lines_of(path)
    if suffix == ".optimal_fluence" or is_eclipse(lines):
        return [read_eclipse(lines, path.stem, options.decimal, str(path))]
    return [Field(path.stem, read_table(lines, options, str(path)))]
