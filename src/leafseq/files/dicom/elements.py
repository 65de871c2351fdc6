"""The elements of a beam's control points, which repeat only what has changed."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from leafseq_kernels.support.jit import Reals

from ...support.errors import InputError
from ...support.extras import require
from .dataset import code, decimals


@contextmanager
def at_point(index: int, part: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"control point {index}{part and ', '}{part}: {error}") from None


class Points:
    """Looking an element up in pydicom is slow, so this lists once where each one is."""

    def __init__(self, sequence: Any) -> None:
        self.items, self._places = list(sequence), defaultdict(list)
        self._tag = require("pydicom", "dicom").datadict.tag_for_keyword
        for k, item in enumerate(self.items):
            for tag in item.keys():  # noqa: SIM118 (To iterate over a dataset would parse it.)
                self._places[int(tag)].append(k)

    def __len__(self) -> int:
        return len(self.items)

    def having(self, element: str | int) -> Iterator[tuple[int, Any]]:
        """Yield the control points that hold an element, given by keyword or tag."""
        tag = self._tag(element) if isinstance(element, str) else element
        return ((k, self.items[k]) for k in self._places[tag])

    def stated(self, keyword: str, count: int = 1) -> dict[int, Reals]:
        """Return the numbers at each control point that gives them."""
        found = {}
        for k, item in self.having(keyword):
            with at_point(k):
                if (values := decimals(item, keyword, count)) is not None:
                    found[k] = values
        return found

    def numbers(self, keyword: str) -> Reals | None:
        """Return the value in force at each control point. The first given holds from the start."""
        found = self.stated(keyword)
        return carried_on(found, len(self))[:, 0] if found else None

    def words(self, keyword: str) -> list[str]:
        """Return the word in force at each control point, or an empty one."""
        found = {k: code(item, keyword) for k, item in self.having(keyword)}
        words = [""]
        for k in range(len(self)):
            words.append(found.get(k) or words[-1])
        return words[1:]


def carried_on(found: dict[int, Reals], count: int) -> Reals:
    latest = (np.searchsorted(list(found), np.arange(count), "right") - 1).clip(0)
    rows: Reals = np.array(list(found.values()))[latest]
    return rows
