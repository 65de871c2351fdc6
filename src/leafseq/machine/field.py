"""A named field, and where it lies."""

import numbers
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.jit import Array

from ..segments.segment import segment
from ..support import checks as _checks
from ..support.errors import InputError
from ..support.results import Segmentation, _Result


def finite(name: str, value: Any, *, positive: bool = False) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and (0 if positive else -1e300) < value < 1e300):
        raise InputError(
            f"{name} is {value!r}; it must be a {'positive' if positive else 'finite'} number"
        )
    return float(value)


def edges(name: str, values: ArrayLike) -> Array:
    """Return checked positions of boundaries."""
    array = np.array(values, object)
    if array.ndim != 1 or len(array) < 2:
        raise InputError(f"{name} must be a list of two or more positions")
    result = np.array([finite(f"{name}[{k}]", value) for k, value in enumerate(array)])
    if (falls := np.flatnonzero(np.diff(result) <= 0)).size:
        raise InputError(f"{name}[{falls[0] + 1}] is {result[falls[0] + 1]}; positions must ascend")
    return result


@dataclass(frozen=True, eq=False, repr=False)
class Geometry(_Result):
    """Where a field's bixels lie, in millimetres in the isocentre plane.

    Attributes
    ----------
    x_edges : (n + 1,) array
        Ascending boundaries of the columns, along the leaves' travel.
    y_edges : (m + 1,) array
        Ascending boundaries of the rows.
    """

    x_edges: Array
    y_edges: Array

    def __post_init__(self) -> None:
        for name in ("x_edges", "y_edges"):
            object.__setattr__(self, name, edges(name, getattr(self, name)))

    @classmethod
    def centred(cls, shape: tuple[int, ...], bixel_mm: float) -> Self:
        """Square bixels, with the field's centre on the beam's axis."""
        size = finite("bixel_mm", bixel_mm, positive=True)
        y, x = ((np.arange(count + 1) - count / 2) * size for count in shape)
        return cls(x, y)

    def __repr__(self) -> str:
        x, y = self.x_edges, self.y_edges
        return f"Geometry(x {x[0]:g}..{x[-1]:g} mm, y {y[0]:g}..{y[-1]:g} mm)"


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """One beam's fluence. Any function that takes an array takes a `Field`.

    Attributes
    ----------
    name : str
    fluence : (m, n) array
        Row 0 is the most negative Y, and column 0 the most negative X.
    geometry : Geometry or None
    gantry_angle : float or None
        In degrees.
    segmentation : Segmentation or None
        Set by `sequenced`, and on fields read from leafseq's JSON.
    """

    name: str
    fluence: Array
    geometry: Geometry | None = None
    gantry_angle: float | None = None
    segmentation: Segmentation | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"name is of type {type(self.name).__name__}; it must be text")
        object.__setattr__(self, "fluence", np.atleast_2d(_checks.one_field(self.fluence)))
        if self.gantry_angle is not None:
            object.__setattr__(self, "gantry_angle", finite("gantry_angle", self.gantry_angle))
        shapes = (
            {"segmentation": self.segmentation.matrix.shape}
            if self.segmentation is not None
            else {}
        )
        if self.geometry:
            shapes["geometry"] = len(self.geometry.y_edges) - 1, len(self.geometry.x_edges) - 1
        for part, shape in shapes.items():
            if shape != self.fluence.shape:
                raise InputError(
                    f"the {part} has shape {shape}, but the field {self.fluence.shape}"
                )

    def sequenced(self, **options: Any) -> Self:
        """Return a copy that holds ``segment(self.fluence, **options)``."""
        return replace(self, segmentation=segment(self.fluence, **options))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.fluence, dtype, copy=copy)

    def __repr__(self) -> str:
        parts = [repr(self.name), "{} x {}".format(*self.fluence.shape)]
        parts += [repr(self.geometry)] if self.geometry else []
        parts += [] if self.gantry_angle is None else [f"gantry_angle={self.gantry_angle:g}"]
        parts += [] if self.segmentation is None else [f"{len(self.segmentation)} segments"]
        return f"Field({', '.join(parts)})"


def with_segments(fields: Any) -> list[tuple[Field, Segmentation]]:
    """Take what the writers accept: one or more sequenced fields or bare segmentations."""
    pairs = []
    for k, field in enumerate([fields] if isinstance(fields, Field | Segmentation) else fields):
        if isinstance(field, Segmentation):
            field = Field(f"field {k + 1}", field.matrix * field.scale, segmentation=field)
        if not isinstance(field, Field) or field.segmentation is None:
            raise InputError(
                f"fields[{k}] has no segments; pass a Segmentation or field.sequenced()"
            )
        pairs.append((field, field.segmentation))
    if not pairs:
        raise InputError("there are no fields to write")
    return pairs
