"""CSV, TSV and whitespace text, as people save it."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from leafseq_kernels.support.jit import Array

from ...support.arrays import check_shape
from ...support.errors import InputError
from ...support.notices import notify, quoted
from ...support.options import choice, flag
from .lexing import LOOKS_NUMERIC, Row, decimal_mark, intensities, number

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "pipe": "|"}

_ONLY_NUMBERS = re.compile(r"[-+0-9eE.,;|\"\s]+")
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|%)")  # But not a spreadsheet's #N/A.


@dataclass(frozen=True)
class TextOptions:
    """What the user has settled. See `read`."""

    delimiter: str | None = None
    decimal: str | None = None
    first_row: str | None = None
    first_column: str | None = None
    missing_as_zero: bool = False

    def __post_init__(self) -> None:
        for name, allowed in [
            ("delimiter", [*DELIMITERS, *DELIMITERS.values()]),
            ("decimal", [".", ","]),
            ("first_row", ["data", "skip"]),
            ("first_column", ["data", "skip"]),
        ]:
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), allowed)
        flag("missing_as_zero", self.missing_as_zero)


def read_table(lines: list[tuple[int, str]], options: TextOptions, source: str) -> Array:
    """Return the one matrix in the lines. `source` names the file in notices."""
    skipped = {line: text for line, text in lines if _COMMENT.match(text)}
    texts = {line: text for line, text in lines if line not in skipped}
    delimiter = options.delimiter or _delimiter(list(texts.values()))
    delimiter = DELIMITERS.get(delimiter, delimiter)
    rows = [(line, _cells(line, text, delimiter)) for line, text in texts.items()]

    width = max((len(cells) for _, cells in rows[-2:]), default=0)
    start = next((k for k, (_, cells) in enumerate(rows) if not _is_title(cells, width)), None)
    if start is None:
        raise InputError("it holds no table of numbers")
    titles, rows = rows[:start], rows[start:]
    if options.first_row == "skip":
        titles, rows = [*titles, rows[0]], rows[1:]
    blank = [row for row in rows if not row[1]]
    if options.missing_as_zero:  # Bare separators between rows of numbers are then a row of zeros.
        last = max((line for line, cells in rows if cells), default=0)
        blank = [row for row in blank if row[0] > last]
    skipped |= {line: texts[line] for line, _ in titles + blank}
    rows = [row for row in rows if row[0] not in skipped]
    if not rows:
        raise InputError("it holds no numbers below the first row")

    named = len(titles[-1][1]) if titles and delimiter != " " else 0
    if all(
        texts[line].count(delimiter) + 1 == named and '"' not in texts[line] for line, _ in rows
    ):
        # Separators under a header's names are empty cells, not trailing ones.
        rows = [(line, cells + [""] * (named - len(cells))) for line, cells in rows]

    decimal = options.decimal or decimal_mark(rows, "," if delimiter == ";" else ".")
    _refuse_labels(rows, titles, options, decimal)
    labels = int(options.first_column == "skip")
    full = _rectangular(rows, labels, options.missing_as_zero)
    matrix = intensities(full, decimal, 1 + labels)
    for line in sorted(skipped)[:10]:
        notify(f"{source}: skipped line {line}: {quoted(skipped[line].strip())}")
    if len(skipped) > 10:
        notify(f"{source}: skipped {len(skipped) - 10} more lines that hold no row of numbers")
    if labels:
        notify(f"{source}: skipped the first column")
    return matrix


def _delimiter(texts: list[str]) -> str:
    """Judge by the lines that hold only numbers, since a title may hold anything."""
    if texts and (declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', texts[0])):
        return declared[1]
    numeric = [text.strip() for text in texts if _ONLY_NUMBERS.fullmatch(text)]
    sample = "\n".join([text for text in numeric if re.search("[0-9]", text)] or texts[-1:])
    for mark in ";|":
        if mark in sample:
            return mark
    # A space before three digits may group thousands, so it does not overrule another delimiter.
    if re.search(r'[0-9."] +(?![0-9]{3}\b)[-+."0-9]', sample):
        return " "
    if "\t" in sample and not re.search(r",\s*\t|\t\s*,", sample):
        return "\t"
    return "," if "," in sample else " "


def _cells(line: int, text: str, delimiter: str) -> list[str]:
    """Split a line, dropping trailing separators."""
    if delimiter == " ":
        text = text.replace("\t", " ").strip()
    try:
        reader = csv.reader([text], delimiter=delimiter, skipinitialspace=True)
        cells = [cell.strip() for cell in next(reader)]
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _first_word(cells: list[str]) -> str:
    return next((cell for cell in cells if cell and not LOOKS_NUMERIC.fullmatch(cell)), "")


def _is_title(cells: list[str], width: int) -> bool:
    """Whether a line is mostly words. One that could be a damaged row of the table is not."""
    numeric = [bool(LOOKS_NUMERIC.fullmatch(cell)) for cell in cells if cell]
    numbers, words = sum(numeric), len(numeric) - sum(numeric)
    if not numbers or not words:
        return not numbers
    if len(cells) == width:
        return not numeric[0] and words > numbers
    return words >= numbers


def _rectangular(rows: list[Row], labels: int, missing_as_zero: bool) -> list[Row]:
    longest, width = max(((line, len(cells)) for line, cells in rows), key=lambda pair: pair[1])
    check_shape((len(rows), width - labels), "the table")
    for line, cells in [] if missing_as_zero else rows:
        fix = "--missing-as-zero (missing_as_zero=True) reads missing cells as 0"
        if "" in cells[labels:]:
            raise InputError(f"line {line}, column {cells.index('', labels) + 1} is empty; {fix}")
        if len(cells) != width:
            if word := _first_word(cells[labels:]):
                raise InputError(f"line {line}: {quoted(word)} is not a number")
            raise InputError(
                f"ragged rows: line {line} has {len(cells)} cells "
                f"but line {longest} has {width}; {fix}"
            )
    return [
        (line, [cell or "0" for cell in cells[labels:]] + ["0"] * (width - max(labels, len(cells))))
        for line, cells in rows
    ]


def _refuse_labels(rows: list[Row], titles: list[Row], options: TextOptions, decimal: str) -> None:
    """Stop at a first row or column that may not be fluence, unless the user has said which."""
    grid, labels = [cells for _, cells in rows], int(options.first_column == "skip")
    column, second = ([cells[j] if len(cells) > j else "" for cells in grid] for j in (0, 1))

    def axis(cells: list[str]) -> bool:
        return _like_an_axis([number(cell, decimal) for cell in cells])

    corner = len(grid) > 1 and not column[0] and not options.missing_as_zero
    both = axis(grid[0][1:]) and axis(column[1:]) and not axis(grid[1][1:])
    if options.first_row is None and len(grid) > 1:
        numbered = axis(grid[0][labels:]) and not axis(grid[1][labels:])
        if both or numbered or (corner and axis(grid[0][1:])):
            raise InputError(
                f"line {rows[0][0]}: the first row may be coordinates; "
                "pass --first-row skip or --first-row data (first_row=)"
            )
        if (word := _first_word(grid[0][labels:])) and not _first_word(grid[1][labels:]):
            raise InputError(
                f"line {rows[0][0]}: {quoted(word)} is not a number; "
                "if the line is a header, pass --first-row skip (first_row=)"
            )
    if options.first_column is None and any(second):
        header = titles[-1][1] if titles else []
        unnamed = len(header) == len(grid[0]) and not header[0]
        if unnamed or both or (axis(column) and not axis(second)):
            raise InputError(
                f"line {rows[0][0]}: the first column may be coordinates or row numbers; "
                "pass --first-column skip or --first-column data (first_column=)"
            )


def _like_an_axis(values: list[float | None]) -> bool:
    """Steady steps, or a long strict climb or fall. Three close values may be chance."""
    if len(values) < 3 or any(value is None or abs(value) > 1e300 for value in values):
        return False
    numbers = np.array(values, float)
    steps = np.diff(numbers)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    if len(values) >= 7 or numbers.min() < 0:
        return True
    steady = bool(np.ptp(steps) <= 0.04 * abs(steps[0]))
    return steady and (len(values) > 3 or values == [0, 1, 2] or abs(steps[0]) >= 2.5)
