"""Tell a first row or column of coordinates from fluence, or ask."""

from collections.abc import Iterable

import numpy as np

from leafseq_kernels.support.jit import Reals

from ...support.errors import InputError
from ...support.notices import quoted
from ..options import ReadOptions, ask
from .blocks import Block
from .cells import first_word
from .lexing import Row, number

Values = list[float | None]


def find_labels(block: Block, options: ReadOptions, decimal: str) -> tuple[list[Row], int]:
    """Return the rows without a first row of labels, and how many columns of labels they have."""
    rows = block.rows

    def values(cells: Iterable[str]) -> Values:
        return [number(cell, decimal) for cell in cells]

    if options.first_row == "skip":
        rows, header = rows[1:], rows[0][1]
        if not rows:
            raise InputError("it holds no numbers below the first row")
    else:
        header = block.titles[-1][1] if block.titles else []
    if options.first_column != "data" and all(len(cells) > 1 and cells[0] for _, cells in rows[1:]):
        # An empty corner, as pandas writes it, says that both are labels.
        top, width = rows[0][1], len(rows[-1][1])
        names = top[1:] if top[:1] == [""] else top if len(top) == width - 1 else []
        across, down = values(names), values(cells[0] for _, cells in rows[1:])
        sure = _counts(across) and _counts(down)
        listed = _ordered(down) or all(value is None for value in down)
        likely = (
            _counts(across) or _like_an_axis(across) or (_counts(down) and len(down) > 2)
        ) and listed
        likely &= top[:1] == [""] and not options.missing_as_zero
        if (
            options.first_row is None
            and len(rows) > 1
            and len(names) == width - 1
            and (sure or likely)
        ):
            return rows[1:], 1
        if len(header) == len(top) > 1 and not header[0] and top[0]:
            return rows, 1

    labels, grid = int(options.first_column == "skip"), [cells for _, cells in rows]
    columns = [[cells[j] if len(cells) > j else "" for cells in grid] for j in range(3)]
    both = (
        len(grid) > 1
        and _stands_out([values(cells[1:]) for cells in grid[:3]])
        and _like_an_axis(values(columns[0][1:]))
    )
    if options.first_row is None and len(grid) > 1:
        if both or _stands_out([values(cells[labels:]) for cells in grid[:3]]):
            raise ask(rows[0][0], "the first row may be coordinates", "first_row", "skip", "data")
        if (word := first_word(grid[0][labels:])) and not first_word(grid[1][labels:]):
            raise ask(
                rows[0][0],
                f"{quoted(word)} is not a number, but may be in a header",
                "first_row",
                "skip",
            )
    if (
        options.first_column is None
        and any(columns[1])
        and (both or _stands_out([values(cells) for cells in columns if any(cells)]))
    ):
        doubt = "the first column may be coordinates or row numbers"
        raise ask(rows[0][0], doubt, "first_column", "skip", "data")
    return rows, labels


def _array(values: Values) -> Reals | None:
    usable = values and all(value is not None and abs(value) < 1e300 for value in values)
    return np.array(values, float) if usable else None


def _counts(values: Values) -> bool:
    return any(values == list(range(first, first + len(values))) for first in (0, 1)) and bool(
        values
    )


def _ordered(values: Values) -> bool:
    numbers = _array(values)
    return numbers is not None and bool(
        (np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all()
    )


def _like_an_axis(values: Values) -> bool:
    """Steady steps, or a long strict climb or fall. Three close values may be chance."""
    if len(values) < 3 or not _ordered(values):
        return False
    numbers = np.array(values, float)
    if len(values) >= 7 or numbers.min() < 0:
        return True
    return _steady(numbers) and (
        len(values) > 3 or values == [0, 1, 2] or abs(numbers[1] - numbers[0]) >= 2.5
    )


def _steady(numbers: Reals) -> bool:
    steps = np.diff(numbers)
    return bool(np.ptp(steps) <= 0.04 * abs(steps[0]))


def _stands_out(lines: list[Values]) -> bool:
    """Whether the first line is like an axis, and no part of a ramp that the next two go on."""
    if not _like_an_axis(lines[0]):
        return False
    if not _like_an_axis(lines[1]):
        return True
    arrays = [a for line in lines if len(line) == len(lines[0]) and (a := _array(line)) is not None]
    if len(arrays) < 2 or not _steady(arrays[0]):
        return False
    first, second, *third = arrays
    if not third:
        alike = np.allclose(np.diff(first), np.diff(second)) or np.allclose(
            first * second[-1], second * first[-1]
        )
        return _counts(lines[0]) and not alike
    jump, next_jump = np.abs(second - first).max(), np.abs(third[0] - second).max()
    trend = np.allclose(first, second) or np.allclose(second - first, third[0] - second)
    return not trend and (_counts(lines[0]) or bool(jump > 3 * next_jump))
