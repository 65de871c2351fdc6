"""From the bytes of a text file to lines, and from cells to numbers."""

import codecs
import math
import re
from pathlib import Path

import numpy as np

from leafseq_kernels.support.constraints import MAX_ENTRY
from leafseq_kernels.support.jit import Array

from ...support.errors import InputError
from ...support.notices import quoted
from ...support.spelling import spelled
from ..noise import without_nan, without_noise

Row = tuple[int, list[str]]
"""A line's number and its cells."""

LOOKS_NUMERIC = re.compile(r"[-+\u2212]?([.,]?[0-9][0-9.,]*(e[-+]?[0-9]+)?|nan|inf(inity)?)", re.I)

ERROR_CELL = re.compile(r"#(N/?[AVD]|[¡¿]?[A-ZÀ-Ý/0_]+[!?]|#{2,})|Err:[0-9]+")
"""What spreadsheets write for a formula that failed, in several languages."""
MISSING = re.compile(r"[-+]?nan|n/?a|null|none", re.I)

_LARGEST_FILE = 2**26
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
_MARKS = [  # UTF-32's marks begin like UTF-16's, so they come first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(data: bytes, *, legacy: bool = True) -> str:
    """Decode by the byte-order mark, else by where the zero bytes are, else as UTF-8 or cp1252.

    Legacy code pages agree on digits and separators, so a wrong guess can garble only a title.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * data.count(0) > len(data):
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or not legacy:
            raise InputError(f"byte {error.start} is not valid {error.encoding.upper()}") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file: it holds zero bytes")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def lines_of(path: Path) -> list[tuple[int, str]]:
    """Return the numbered lines that are not blank."""
    with open(path, "rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise InputError("a text file may hold 64 MiB at most; save the field as NPY")
    return [pair for pair in enumerate(re.split(r"\r*\n|\r", decode(data)), 1) if pair[1].strip()]


def decimal_mark(rows: list[Row], usual: str) -> str:
    """Return the one mark that the cells use, unless it could also be separating thousands."""
    uses = {
        mark: [
            (line, c)
            for line, cells in rows
            for c in cells
            if mark in c and LOOKS_NUMERIC.fullmatch(c)
        ]
        for mark in ".,"
    }
    other = "," if usual == "." else "."
    if not uses[other]:
        return usual
    if uses[usual] or all(_GROUPED[other].fullmatch(cell) for _, cell in uses[other]):
        line, cell = uses[other][0]
        raise InputError(
            f"line {line}: in {quoted(cell)}, {other!r} may mark decimals or thousands; "
            f"give the decimal mark with {spelled('decimal')}"
        )
    return other


def number(cell: str, decimal: str) -> float | None:
    """Read a cell strictly; the other mark may only group thousands."""
    group = "," if decimal == "." else "."
    if group in cell:
        whole, mark, fraction = cell.partition(decimal)
        if not _GROUPED[group].fullmatch(whole) or group in fraction:
            return None
        cell = whole.replace(group, "") + mark + fraction
    cell = cell.replace(decimal, ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def refuse_error_cells(rows: list[Row]) -> None:
    for line, cells in rows:
        for column, cell in enumerate(cells, 1):
            if ERROR_CELL.fullmatch(cell):
                raise InputError(
                    f"line {line}, column {column}: {quoted(cell)} is a spreadsheet's error value; "
                    "mend the cell, and save again"
                )


def intensities(
    rows: list[Row], decimal: str, source: str, first_column: int = 1, missing_as_zero: bool = False
) -> Array:
    """Return rows of equal length as an array: int64 if all are whole, else float64."""
    matrix = np.empty((len(rows), len(rows[0][1])))
    for i, (line, cells) in enumerate(rows):
        for j, cell in enumerate(cells):
            value = number(cell, decimal)
            if value is None and missing_as_zero and MISSING.fullmatch(cell):
                value = math.nan
            elif value is None or value > MAX_ENTRY:
                raise _bad_cell(line, j + first_column, cell, value)
            matrix[i, j] = value
    matrix = without_noise(without_nan(matrix, source), source)
    for i, j in np.argwhere(matrix < 0)[:1].tolist():
        raise _bad_cell(rows[i][0], j + first_column, rows[i][1][j], matrix[i, j])
    return matrix.astype(np.int64) if (matrix == np.floor(matrix)).all() else matrix


def _bad_cell(line: int, column: int, cell: str, value: float | None) -> InputError:
    if value is not None:
        cause = "is negative" if value < 0 else "is above 2**31 - 1"
    elif MISSING.fullmatch(cell):
        cause = f"is a missing value; {spelled('missing_as_zero', True)} reads it as 0"
    elif column == 1 and not LOOKS_NUMERIC.fullmatch(cell):
        cause = (
            f"is not a number; to skip a column of labels, pass {spelled('first_column', 'skip')}"
        )
    else:
        cause = "is not a finite number"
    return InputError(f"line {line}, column {column}: {quoted(cell)} {cause}")
