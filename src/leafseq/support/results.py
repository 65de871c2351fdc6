"""The base of all results."""

from dataclasses import fields
from typing import Any

import numpy as np


class ByValue:
    """Equality by value for dataclasses that hold arrays."""

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        names = (field.name for field in fields(self) if field.compare)  # type: ignore[arg-type]
        return all(_equal(getattr(self, name), getattr(other, name)) for name in names)


class Caching(ByValue):
    """For those that cache what they work out: only the dataclass's fields are pickled."""

    def __getstate__(self) -> dict[str, Any]:
        names = (field.name for field in fields(self))  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in names}


def _equal(first: Any, second: Any) -> bool:
    if hasattr(first, "nnz") or hasattr(second, "nnz"):  # Sparse matrices.
        return bool(first.shape == second.shape and not (first != second).sum())
    if isinstance(first, dict) and isinstance(second, dict):
        return _equal(tuple(first.items()), tuple(second.items()))
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_equal, first, second))
    return bool(first == second)
