"""Split lines into cells, and tell titles from rows of numbers."""

import csv
import re

from ...support.errors import InputError
from .lexing import ERROR_CELL, LOOKS_NUMERIC, MISSING

_ONLY_NUMBERS = re.compile(r"[-+0-9eE.,;|\"\s]+")


def find_delimiter(texts: list[str]) -> str:
    """Judge by the lines that hold only numbers, since a title may hold anything."""
    if texts and (declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', texts[0])):
        return declared[1]
    plain = (re.sub("(?i)nan", "0", text) for text in texts)
    numeric = [text.strip() for text in plain if _ONLY_NUMBERS.fullmatch(text)]
    digits = [text for text in texts if re.search("[0-9]", text)] or texts
    likeliest = sorted(digits, key=lambda text: len(re.findall(r"[0-9]+", text)))[-1:]
    sample = "\n".join([text for text in numeric if re.search("[0-9]", text)] or likeliest)
    for mark in ";|":
        if mark in sample:
            return mark
    # A space before three digits may group thousands, so it does not overrule another delimiter.
    if re.search(r'[0-9."] +(?![0-9]{3}\b)[-+."0-9]', sample):
        return " "
    if "\t" in sample and not re.search(r",\s*\t|\t\s*,", sample):
        return "\t"
    return "," if "," in sample else " "


def split_cells(line: int, text: str, delimiter: str) -> list[str]:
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


def _is_value(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (LOOKS_NUMERIC, MISSING, ERROR_CELL))


def first_word(cells: list[str]) -> str:
    return next((cell for cell in cells if cell and not _is_value(cell)), "")


def is_title(cells: list[str], width: int) -> bool:
    """Whether a line is mostly words. One that could be a damaged row of the table is not."""
    numeric = [_is_value(cell) for cell in cells if cell]
    numbers, words = sum(numeric), len(numeric) - sum(numeric)
    if not numbers or not words:
        return not numbers
    if len(cells) == width:
        return not numeric[0] and words > numbers
    return words >= numbers
