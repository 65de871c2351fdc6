"""Check a segmentation against the definitions, with none of the sequencers' code."""

import math

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.constraints import MAX_ENTRY
from leafseq_kernels.support.jit import Array, Ints

from ..support.arrays import check_entries, one_field
from ..support.constraints import CONSTRAINTS, Constraint
from ..support.delta import whole_delta
from ..support.errors import InputError, VerificationError
from ..support.options import choice
from .quantize import quantize
from .segmentation import Segmentation


def verify(
    segmentation: Segmentation,
    fluence: ArrayLike,
    *,
    constraint: Constraint = "none",
    delta: ArrayLike = 0,
) -> None:
    """Check that the segments are legal and add up to `fluence`, within `delta`.

    The result's `matrix`, `delivery_time` and `total_change` are checked too; that the time is
    least is not. For a segmentation made with ``levels=``, pass the real field or its quantised
    matrix; `delta` counts levels.

    Raises
    ------
    VerificationError
        Naming the segment and row, or the bixel, at fault.

    Examples
    --------
    >>> from leafseq import segment
    >>> field = [[1, 0, 0], [0, 0, 1]]
    >>> verify(segment(field, constraint="icc"), field, constraint="icc")
    >>> verify(segment(field), field, constraint="icc")
    Traceback (most recent call last):
    leafseq.VerificationError: segment 0, row 1: the left leaf at 2 passes the right leaf of row 0 at 1 (ICC)
    """  # noqa: E501
    if not isinstance(segmentation, Segmentation):
        raise InputError(f"segmentation is of type {type(segmentation).__name__}, not Segmentation")
    choice("constraint", constraint, CONSTRAINTS)
    failures = []
    for field in _readings(one_field(fluence), segmentation.scale):
        try:
            return check_segments(segmentation, field, constraint, whole_delta(delta, field.shape))
        except VerificationError as failure:
            failures.append(failure)
    raise failures[0]


def _readings(fluence: Array, scale: float) -> list[Ints]:
    """Return the whole fields that `fluence` can stand for: itself, or its levels at this scale."""
    check_entries(fluence, "fluence")
    readings = []
    levels = float(fluence.max()) / scale if scale > 0 else 0
    if 0.5 < levels < MAX_ENTRY + 0.5 and math.isclose(levels, round(levels), rel_tol=1e-12):
        readings.append(np.atleast_2d(quantize(fluence, round(levels))[0]))
    if fluence.dtype.kind != "f" or (fluence == np.floor(fluence)).all():
        if scale != 1 or not readings:
            readings.append(np.atleast_2d(fluence).astype(np.int64))
    elif not readings:
        raise VerificationError(
            f"fluence is not in whole levels of the segmentation's scale, {scale}"
        )
    return readings


def check_segments(result: Segmentation, field: Ints, constraint: str, delta: Ints) -> None:
    """`verify` for checked arguments."""
    weights, left, right = checked_arrays(result, field.shape)
    if "icc" in constraint:
        _no_collisions(left, right)
    if "tgc" in constraint:
        _tongue_and_groove(left, right, field)
    if constraint == "rectangle":
        _rectangular(left, right)

    delivered = delivered_by(weights, left, right, field.shape[1])
    if bixel := _first(np.abs(delivered - field) > delta):
        raise VerificationError(
            f"row {bixel[0]}, column {bixel[1]} receives {delivered[bixel]}, but needs "
            f"{field[bixel]} within {np.broadcast_to(delta, field.shape)[bixel]}"
        )
    if bixel := _first(delivered != result.matrix):
        raise VerificationError(
            f"row {bixel[0]}, column {bixel[1]} receives {delivered[bixel]}, "
            f"but matrix says {result.matrix[bixel]}"
        )
    for name, stated, actual in [
        ("delivery_time", result.delivery_time, weights.sum()),
        ("total_change", result.total_change, np.abs(delivered - field).sum()),
    ]:
        if stated != actual:
            raise VerificationError(f"{name} is {stated}, but the segments give {actual}")
    if result.time_bound > result.delivery_time or result.count_bound > len(weights):
        raise VerificationError("time_bound or count_bound is above what the segments achieve")


def delivered_by(weights: Array, left: Array, right: Array, columns: int) -> Ints:
    """Add up segments whose positions are in range."""
    steps = np.zeros((left.shape[1], columns + 1), np.int64)
    rows = np.arange(left.shape[1])
    np.add.at(steps, (rows, left), weights[:, np.newaxis])
    np.subtract.at(steps, (rows, right), weights[:, np.newaxis])
    return steps[:, :-1].cumsum(axis=1)


def _first(faults: Array) -> tuple[int, ...]:
    """Return the index of the first true entry, or an empty tuple."""
    return tuple(map(int, np.unravel_index(faults.argmax(), faults.shape))) if faults.any() else ()


def checked_arrays(result: Segmentation, shape: tuple[int, ...]) -> tuple[Ints, Array, Array]:
    """Return weights and positions that are well formed and in range."""
    weights, left, right = (
        np.asarray(result.weights),
        np.asarray(result.left),
        np.asarray(result.right),
    )
    if np.shape(result.matrix) != shape:
        raise VerificationError(f"matrix has shape {np.shape(result.matrix)}, but fluence {shape}")
    if weights.ndim != 1 or not left.shape == right.shape == (len(weights), shape[0]):
        raise VerificationError(
            f"weights, left and right have shapes {weights.shape}, {left.shape} and {right.shape}; "
            f"they must be (k,), (k, {shape[0]}) and (k, {shape[0]})"
        )
    if any(a.dtype.kind not in "iu" for a in (weights, left, right)):
        raise VerificationError("weights, left and right must be integer arrays")
    if at := _first(weights <= 0):
        raise VerificationError(f"segment {at[0]} has weight {weights[at]}; it must be positive")
    if weights.sum(dtype=np.float64) > 2**62:
        raise VerificationError("the weights add up to more than any field needs")
    check_positions(left, right, shape[1], "none")
    return weights.astype(np.int64), left, right


def check_positions(left: Array, right: Array, columns: float, constraint: str) -> None:
    """Check whole or real positions: that they are in range and, if asked, obey ICC."""
    if at := _first((left < 0) | (left > right) | (right > columns)):
        raise VerificationError(
            f"segment {at[0]}, row {at[1]}: the leaves at {left[at]} and {right[at]} "
            f"break 0 <= left <= right <= {columns}"
        )
    if constraint == "icc":
        _no_collisions(left, right)


def _rectangular(left: Array, right: Array) -> None:
    lit = left < right
    above = np.zeros_like(lit)
    above[:, 1:] = lit[:, :-1]
    moved = (left != np.roll(left, 1, axis=1)) | (right != np.roll(right, 1, axis=1))
    second_block = np.cumsum(lit & ~above, axis=1, dtype=np.int32) > 1
    if at := _first(second_block | (lit & above & moved)):
        raise VerificationError(f"segment {at[0]}, row {at[1]}: the opening is not one rectangle")


def _neighbours(rows: int) -> list[tuple[int, int]]:
    return [pair for i in range(rows - 1) for pair in ((i, i + 1), (i + 1, i))]


def _no_collisions(left: Array, right: Array) -> None:
    for i, k in _neighbours(left.shape[1]):
        if at := _first(left[:, i] > right[:, k]):
            raise VerificationError(
                f"segment {at[0]}, row {i}: the left leaf at {left[at[0], i]} passes "
                f"the right leaf of row {k} at {right[at[0], k]} (ICC)"
            )


def _tongue_and_groove(left: Array, right: Array, field: Ints) -> None:
    n = field.shape[1]
    for i, k in _neighbours(len(field)):
        # From each column, the next one in which row i may be open only if row k is.
        tied = np.append(np.where(field[i] <= field[k], np.arange(n), n), n)
        next_tied = np.minimum.accumulate(tied[::-1])[::-1]
        for start, stop in [
            (left[:, i], np.minimum(right[:, i], left[:, k])),
            (np.maximum(left[:, i], right[:, k]), right[:, i]),
        ]:
            if at := _first(next_tied[start] < stop):
                raise VerificationError(
                    f"segment {at[0]}, row {i}: column {next_tied[start[at]]} is open, "
                    f"but closed in row {k}, which needs at least as much (TGC)"
                )
