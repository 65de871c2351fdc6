"""One beam's segments, and the target that they are fitted to.

The misfit is ``sum(importance * (delivered - target)²) + time_penalty * sum(weights)``. A hole,
where no segment may open, has importance 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ..support.jit import Reals, helper, inline, kernel

FREE, TOUCHING, CONNECTED = range(3)
"""What a span owes its open neighbours: nothing, a common point (ICC), or an overlap."""


class Beam(NamedTuple):
    """A pair with ``left == right`` is closed, and has no position yet."""

    weights: Reals
    leaves: Reals  # [i, segment, left or right]


class Misfit(NamedTuple):
    excess: Reals  # Delivered less target, kept current.
    importance: Reals


class Limits(NamedTuple):
    shape: int
    min_area: float
    min_weight: float
    time_penalty: float


@inline
def opening(left: float, right: float, j: int) -> float:
    """The open part of column j."""
    return min(right, j + 1.0) - max(left, float(j))


@helper
def add_segment(leaves: Reals, k: int, weight: float, fluence: Reals) -> None:
    for i in range(len(fluence)):
        left, right = leaves[i, k, 0], leaves[i, k, 1]
        for j in range(int(left), math.ceil(right)):
            fluence[i, np.uint64(j)] += weight * opening(left, right, j)


@kernel
def add_beam(beam: Beam, fluence: Reals) -> None:
    for k in range(len(beam.weights)):
        add_segment(beam.leaves, k, beam.weights[k], fluence)
