"""Legal shapes: the best for a gain, and the way between the kernels' form and `Apertures`."""

import numpy as np

from leafseq_kernels.convex.best_segment import find_best
from leafseq_kernels.fitting.beam import CONNECTED, TOUCHING, Beam, Limits
from leafseq_kernels.fitting.best_piece import find_best_piece
from leafseq_kernels.support.jit import Array, Positions, Reals

from ..segments.apertures import Apertures
from ..support.constraints import ConvexConstraint


def _best(gain: Reals, limits: Limits) -> Positions:
    left, right = leaves = np.empty((2, len(gain)), np.int32)
    if limits.shape == CONNECTED:
        find_best_piece(gain, left, right)
    else:
        find_best(gain, limits.shape == TOUCHING, left, right)
    return leaves.T


def largest_area(mask: Array, limits: Limits) -> int:
    return int(np.diff(_best(np.where(mask, 1.0, -np.inf), limits)).sum())


def best_shape(gain: Reals, limits: Limits) -> Reals | None:
    """Return (m, 2) leaves of high gain that meet the limits; None if no segment does."""
    leaves, bonus = _best(gain, limits), 2.0**-12
    # A bonus for each bixel widens the segment, up to the largest that there is.
    while np.diff(leaves).sum() < limits.min_area:
        if bonus > 4 * gain.size:
            return None
        largest = float(np.abs(gain[gain > -np.inf]).max(initial=0)) or 1.0
        leaves, bonus = _best(gain + bonus * largest, limits), 2 * bonus
    return leaves.astype(np.float64)


def to_apertures(
    beam: Beam, unit: float, columns: int, limits: Limits, constraint: ConvexConstraint
) -> Apertures:
    """Drop the empty segments, park the closed pairs, and order the rest from left to right."""
    left, right = beam.leaves.T
    kept = np.flatnonzero((left < right).any(axis=1))
    left, right, m = left[kept], right[kept], left.shape[1]
    # A closed pair waits at the further left leaf of the open pairs around it, which obeys ICC.
    lit, rows = left < right, np.arange(m)
    before = np.maximum.accumulate(np.where(lit, rows, -1), axis=1)
    after = np.minimum.accumulate(np.where(lit, rows, m)[:, ::-1], axis=1)[:, ::-1]
    padded = np.pad(left, ((0, 0), (0, 1)))
    left = np.maximum(np.take_along_axis(padded, before, 1), np.take_along_axis(padded, after, 1))
    right = np.where(lit, right, left)
    order = np.argsort((left + right).sum(axis=1), kind="stable")
    weights = np.maximum(beam.weights[kept] * unit, limits.min_weight)
    return Apertures.of(weights[order], left[order], right[order], columns, constraint)


def to_beam(apertures: Apertures, unit: float) -> Beam:
    leaves = np.array([apertures.left, apertures.right], np.float64).T.copy()
    return Beam(apertures.weights / unit, leaves)


def obeys(apertures: Apertures, limits: Limits, mask: Array) -> bool:
    left, right = apertures.left, apertures.right
    lit = left < right
    overlap = np.minimum(right[:, 1:], right[:, :-1]) - np.maximum(left[:, 1:], left[:, :-1])
    pieces = lit.sum(axis=1) - (overlap > 0).sum(axis=1)
    return bool(
        (apertures.weights >= limits.min_weight).all()
        and ((right - left).sum(axis=1) >= limits.min_area).all()
        and not apertures.matrix[~mask].any()
        and (limits.shape != TOUCHING or (overlap >= 0).all())
        and (limits.shape != CONNECTED or (pieces == 1).all())
    )
