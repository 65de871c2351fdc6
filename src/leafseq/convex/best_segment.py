"""The pricing step of column generation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.convex.operators import best_segments
from leafseq_kernels.support.jit import Array, Positions, Reals

from ..support.arrays import check_finite
from ..support.constraints import ConvexConstraint
from ..support.errors import InputError
from ..support.workers import Workers, running, worker_count
from .request import check_operator_request


def best_segment(
    gain: ArrayLike,
    *,
    constraint: ConvexConstraint = "none",
    mask: ArrayLike | None = None,
    workers: Workers = 1,
) -> tuple[Any, Positions, Positions]:
    """Return the legal segment whose open bixels have the greatest total gain.

    Parameters
    ----------
    gain : (n,), (m, n) or (..., m, n) array_like
        Finite reals of either sign.
    constraint, mask, workers
        As for `project`. No segment opens a bixel where `mask` is false.

    Returns
    -------
    value : float or (...) array
        At least 0, since all pairs may close.
    left, right : (m,) or (..., m) int32 arrays

    Examples
    --------
    >>> gain = [[2, -1, -1], [-1, -3, 3]]
    >>> best_segment(gain)[0], best_segment(gain, constraint="icc")[0]
    (5.0, 4.0)
    """
    request = check_operator_request(gain, "gain", constraint, mask)
    stack, leading = request.stack, request.shape[:-2]
    if len(stack) * worker_count(workers) <= 1:
        values, left, right = _best_of_part(stack, request.masks, request.icc)
    else:
        tasks = [(stack[p], request.masks_of(p), request.icc) for p in request.parts(workers)]
        with running(_best_of_part, tasks, workers) as parts:
            values, left, right = map(np.concatenate, zip(*parts, strict=True))
    if not values.max(initial=0) < np.inf:
        check_finite(stack.reshape(request.shape), "gain")
        raise InputError("gain is too large: its sum overflows")
    shape = (*leading, stack.shape[1])
    return (
        values.reshape(leading) if leading else float(values[0]),
        left.reshape(shape),
        right.reshape(shape),
    )


def _best_of_part(stack: Reals, masks: Array, icc: bool) -> tuple[Reals, Positions, Positions]:
    """A field that is not finite gets an infinite value."""
    values, (left, right) = np.empty(len(stack)), np.empty((2, *stack.shape[:2]), np.int32)
    values[best_segments(stack, masks, icc, (values, left, right)) :] = np.inf
    return values, left, right
