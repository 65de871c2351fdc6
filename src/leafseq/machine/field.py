"""One beam's fluence, with its name, place and segments."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from leafseq_kernels.support.jit import Array

from ..segments.apertures import Apertures
from ..segments.segment import segment
from ..segments.segmentation import Segmentation
from ..support.arrays import one_field
from ..support.errors import InputError
from ..support.options import finite
from ..support.results import ByValue
from .geometry import Geometry


@dataclass(frozen=True, eq=False, repr=False)
class Field(ByValue):
    """One beam's fluence. Any function that takes an array takes a `Field`.

    Attributes
    ----------
    name : str
    fluence : (m, n) array
        Row 0 is the most negative Y, and column 0 the most negative X.
    geometry : Geometry or None
    gantry_angle : float or None
        In degrees.
    segmentation : Segmentation, Apertures or None
        Set by `sequenced` and `fit_dose`, and on fields read from leafseq's JSON.
    """

    name: str
    fluence: Array
    geometry: Geometry | None = None
    gantry_angle: float | None = None
    segmentation: Segmentation | Apertures | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"name is of type {type(self.name).__name__}; it must be text")
        object.__setattr__(self, "fluence", np.atleast_2d(one_field(self.fluence)))
        if self.gantry_angle is not None:
            object.__setattr__(self, "gantry_angle", finite("gantry_angle", self.gantry_angle))
        shapes = (
            {"segmentation": self.segmentation.matrix.shape}
            if self.segmentation is not None
            else {}
        )
        if self.geometry:
            shapes["geometry"] = self.geometry.shape
        for part, shape in shapes.items():
            if shape != self.fluence.shape:
                raise InputError(
                    f"the {part} has shape {shape}, but the field {self.fluence.shape}"
                )

    def sequenced(self, **options: Any) -> Self:
        """Return a copy that holds ``segment(self.fluence, **options)``."""
        return replace(self, segmentation=segment(self.fluence, **options))

    def __hash__(self) -> int:
        return hash(self.name)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.fluence, dtype, copy=copy)

    def __repr__(self) -> str:
        parts = [repr(self.name), "{} x {}".format(*self.fluence.shape)]
        parts += [repr(self.geometry)] if self.geometry else []
        parts += [] if self.gantry_angle is None else [f"gantry_angle={self.gantry_angle:g}"]
        parts += [] if self.segmentation is None else [f"{len(self.segmentation)} segments"]
        return f"Field({', '.join(parts)})"


def with_segments(fields: Any) -> list[tuple[Field, Segmentation | Apertures]]:
    """Take what the writers accept: one or more sequenced fields or bare segmentations."""
    pairs = []
    for k, field in enumerate(
        [fields] if isinstance(fields, Field | Segmentation | Apertures) else fields
    ):
        if isinstance(field, Segmentation | Apertures):
            field = Field(f"field {k + 1}", field.matrix * field.scale, segmentation=field)
        if not isinstance(field, Field) or field.segmentation is None:
            raise InputError(
                f"fields[{k}] has no segments; pass a Segmentation or field.sequenced()"
            )
        pairs.append((field, field.segmentation))
    if not pairs:
        raise InputError("there are no fields to write")
    return pairs
