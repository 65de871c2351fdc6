"""A collimator's leaves, and how a field is laid on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from leafseq_kernels.support.jit import Array

from ..support.arrays import check_entries
from ..support.errors import InputError
from ..support.notices import notify
from ..support.options import choice, finite
from ..support.results import ByValue
from .field import Field
from .geometry import Geometry, edges

PRESETS: dict[str, Sequence[float]] = {
    "millennium120": [10] * 10 + [5] * 40 + [10] * 10,
    "hd120": [5] * 14 + [2.5] * 32 + [5] * 14,
    "agility": [5] * 80,
}
"""Leaf widths in millimetres."""

_SAME = 1e-4  # Millimetres.


@dataclass(frozen=True, eq=False, repr=False)
class Collimator(ByValue):
    """A multileaf collimator, in millimetres in the isocentre plane.

    Attributes
    ----------
    boundaries : (pairs + 1,) array
        The ascending Y positions of the leaves' edges.
    name : str
    reach : float
        How far from the axis a leaf can stand.

    Examples
    --------
    >>> Collimator.preset("hd120"), Collimator(range(-200, 201, 10))
    (Collimator('hd120', 60 pairs, y -110..110 mm), Collimator('custom', 40 pairs, y -200..200 mm))
    """

    boundaries: Array
    name: str = "custom"
    reach: float = 200.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "boundaries", edges("boundaries", self.boundaries))
        object.__setattr__(self, "reach", finite("reach", self.reach, positive=True))

    @classmethod
    def preset(cls, name: str) -> Self:
        """Return "millennium120", "hd120" or "agility"."""
        choice("the collimator", name, PRESETS)
        boundaries = np.cumsum([0, *PRESETS[name]])
        return cls(boundaries - boundaries[-1] / 2, name)

    def align(self, field: Field, *, bixel_mm: float | None = None) -> Field:
        """Return the field with one row for each leaf pair that it covers. Sequence it afterwards.

        A field without geometry needs `bixel_mm`, and is centred. Rows that do not line up with the
        leaves are averaged onto them by area, with a `FileNotice`. Light beyond the collimator is
        refused.
        """
        check_entries(field.fluence, field.name)
        geometry = field.geometry
        if geometry is None:
            if bixel_mm is None:
                raise InputError(f"{field.name} has no geometry; pass --bixel-mm (bixel_mm=)")
            geometry = Geometry.centred(field.fluence.shape, bixel_mm)
        elif bixel_mm is not None:
            notify(f"{field.name}: has its own geometry, so the bixel size given is not used")
        field = replace(field, geometry=geometry)
        self.check_covers(field, field.fluence)
        if self.first_pair(geometry) is not None:
            return field

        leaves, rows = self.boundaries[:, np.newaxis], geometry.y_edges
        overlap = np.minimum(leaves[1:], rows[1:]) - np.maximum(leaves[:-1], rows[:-1])
        widths = np.diff(leaves, axis=0)
        share = np.select([overlap < _SAME, overlap > widths - _SAME], [0, 1], overlap / widths)
        covered = np.flatnonzero(share.any(axis=1))
        if not covered.size:
            raise InputError(f"{field.name} lies beyond the leaves of {self.name}")
        first, stop = covered[0], covered[-1] + 1
        fluence = share[first:stop] @ field.fluence
        if np.allclose(fluence, np.rint(fluence), rtol=1e-14, atol=0):
            fluence = np.rint(fluence).astype(np.int64)
        notify(
            f"{field.name}: {len(rows) - 1} rows do not line up with the leaves of {self.name}; "
            f"averaged by area onto {stop - first} leaf pairs"
        )
        geometry = Geometry(geometry.x_edges, self.boundaries[first : stop + 1])
        return Field(field.name, fluence, geometry, field.gantry_angle)

    def first_pair(self, geometry: Geometry) -> int | None:
        """Return the leaf pair of row 0, or None unless each row is exactly one pair."""
        rows = geometry.y_edges
        first = int(np.abs(self.boundaries - rows[0]).argmin())
        leaves = self.boundaries[first : first + len(rows)]
        return first if len(leaves) == len(rows) and np.abs(leaves - rows).max() < _SAME else None

    def check_covers(self, field: Field, fluence: Array) -> None:
        """Refuse light where the leaves cannot shape it."""
        assert field.geometry
        for axis, name, positions, low, high in [
            (0, "x", field.geometry.x_edges, -self.reach, self.reach),
            (1, "y", field.geometry.y_edges, self.boundaries[0], self.boundaries[-1]),
        ]:
            lit = np.flatnonzero(fluence.any(axis=axis))
            start, stop = positions[[lit[0], lit[-1] + 1]] if lit.size else (low, high)
            if start < low - _SAME or stop > high + _SAME:
                raise InputError(
                    f"{field.name} is lit from {name} = {start:g} to {stop:g} mm, "
                    f"beyond the collimator {self.name} ({low:g} to {high:g} mm)"
                )

    def __repr__(self) -> str:
        y = self.boundaries
        return f"Collimator({self.name!r}, {len(y) - 1} pairs, y {y[0]:g}..{y[-1]:g} mm)"
