"""The door of both fits."""

from typing import NamedTuple

import numpy as np

from leafseq_kernels.fitting.beam import CONNECTED, FREE, TOUCHING, Limits
from leafseq_kernels.support.jit import Array

from ..support.constraints import ConvexConstraint, check_convex
from ..support.errors import InputError
from ..support.options import finite, flag, nonnegative, whole_number
from ..support.spelling import label
from .shapes import largest_area

_MAX_EFFORT = 1e6


class FitRequest(NamedTuple):
    max_segments: int
    constraint: ConvexConstraint
    limits: Limits  # In the user's units.
    effort: float
    seed: int

    def limits_in(self, fluence_unit: float, value_unit: float) -> Limits:
        return self.limits._replace(
            min_weight=self.limits.min_weight / fluence_unit,
            time_penalty=self.limits.time_penalty * fluence_unit / value_unit,
        )

    def random(self, chain: int) -> "np.random.Generator":
        return np.random.default_rng([self.seed, chain])


def check_fit_request(
    mask: Array,
    *,
    max_segments: int,
    constraint: ConvexConstraint,
    time_penalty: float,
    min_weight: float,
    min_area: float,
    connected: bool,
    effort: float,
    seed: int,
) -> FitRequest:
    """`mask` says which bixels of which beams exist."""
    icc = check_convex(constraint)
    flag("connected", connected)
    limits = Limits(
        CONNECTED if connected else TOUCHING if icc else FREE,
        nonnegative("min_area", min_area),
        nonnegative("min_weight", min_weight),
        nonnegative("time_penalty", time_penalty),
    )
    if finite("effort", effort, positive=True) > _MAX_EFFORT:
        raise InputError(f"{label('effort')} is {effort!r}; it must be at most {_MAX_EFFORT:g}")
    count, seed = whole_number("max_segments", max_segments, 1), whole_number("seed", seed)
    largest = max(largest_area(own, limits) for own in mask) if min_area else 0
    if limits.min_area > largest:
        raise InputError(
            f"{label('min_area')} is {min_area!r}, but no legal segment opens over {largest} bixels"
        )
    return FitRequest(count, constraint, limits, float(effort), seed)
