"""What `fit_dose` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from leafseq_kernels.support.jit import Reals

from ..machine.bixels import BixelGrid
from ..machine.field import Field
from ..segments.apertures import Apertures
from ..support.results import ByValue


@dataclass(frozen=True, eq=False, repr=False)
class DoseFit(ByValue):
    """Segments for a whole plan. ``len()`` is their number.

    Attributes
    ----------
    apertures : tuple of Apertures
        One for each beam, of the grid's ``(m, n)``.
    fluence : (bixels,) float64 array
        What they deliver, as a flat vector.
    objective : float
        Of that fluence, without the penalty on time.
    delivery_time : float
    bound : float
        A proven lower bound on objective plus penalty, for any number of segments.
    fields : tuple of Field
        Each beam without padding, with its place, angle and segments: for the writers and plots.
    """

    apertures: tuple[Apertures, ...]
    fluence: Reals
    objective: float
    delivery_time: float
    bound: float
    fields: tuple[Field, ...]

    def __len__(self) -> int:
        return sum(map(len, self.apertures))

    def __repr__(self) -> str:
        return (
            f"DoseFit({len(self.apertures)} beams, {len(self)} segments, "
            f"objective={self.objective:.6g}, delivery_time={self.delivery_time:.6g}, "
            f"bound={self.bound:.6g})"
        )


def placed_fields(
    apertures: Sequence[Apertures], grid: BixelGrid, fluence: Reals
) -> tuple[Field, ...]:
    fields = []
    for own, field in zip(apertures, grid.fields(fluence), strict=True):
        m, n = field.fluence.shape
        left, right = (np.minimum(side[:, :m], n) for side in (own.left, own.right))
        cropped = replace(own, left=left, right=right, matrix=field.fluence)
        fields.append(replace(field, segmentation=cropped))
    return tuple(fields)
