"""The field to deliver when a tolerance is allowed."""

from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.jit import Ints
from leafseq_kernels.timing.longest_path import path_time, timing

from ..support.constraints import SWEEP, Constraint
from ..support.delta import EXACT
from ..support.errors import InputError
from ..support.interrupts import interruptible
from ..support.options import choice, flag
from ..support.request import Request, check_request
from .least_change import Method, closest
from .results import Approximation


@interruptible
def approximate(
    fluence: ArrayLike,
    *,
    delta: ArrayLike,
    constraint: Constraint = "none",
    max_time: int | None = None,
    least_change: bool = True,
    method: Method = "auto",
    time_limit: float | None = None,
) -> Approximation:
    """Return the field within `delta` that takes the least time and then changes the least.

    Parameters
    ----------
    fluence : (n,) or (m, n) array_like
        Nonnegative whole numbers.
    delta : int or array_like
        How far each bixel may move. ``2 * (fluence > 0)`` keeps unlit bixels dark.
    constraint : {"none", "icc", "tgc", "icc+tgc", "rectangle"}
    max_time : int, optional
        Return the least change within this time, which must not be below the minimum.
    least_change : bool
        If false, return any field of least time, which is quicker.
    method : {"auto", "peaks", "dp", "flow"}
        All give the same time and change. "peaks" and "dp" take no constraint; "auto" is "peaks"
        without one and "flow" with one. "tgc" and "rectangle" take "auto" only.
    time_limit : float, optional
        Seconds. If they end first, `optimal` is false. Without it, "tgc" and "rectangle" take up to
        10, and the other constraints as long as the exact answer takes.

    Examples
    --------
    >>> approximate([6, 1, 6], delta=1).matrix
    array([[5, 2, 5]])
    >>> approximate([6, 1, 6], delta=1, max_time=10).total_change
    1
    """
    choice("method", method, get_args(Method))
    flag("least_change", least_change)
    request = check_request(fluence, delta, constraint, max_time=max_time, time_limit=time_limit)
    if method in ("peaks", "dp") and constraint != "none":
        raise InputError(f"method={method!r} needs constraint='none'; use method='auto'")
    if constraint in SWEEP:
        return by_kernels(request, method) if least_change else _any_quickest(request)
    if method == "flow":
        raise InputError(f"method='flow' cannot serve constraint={constraint!r}; use method='auto'")
    from .by_program import by_program

    return by_program(request, least_change)


def by_kernels(request: Request, method: Method = "auto") -> Approximation:
    """Return the least change at the least time, or within `max_time`, under a sweep constraint."""
    least = int(path_time(request.field, request.delta, request.code))
    time = request.within_max_time(least)
    if time > least:
        time = min(time, int(path_time(request.field, EXACT, request.code)))
    matrix, proven = closest(request, time, method)
    if not proven:
        time = int(path_time(matrix, EXACT, request.code))
    return _result(request, matrix, time, proven)


def _any_quickest(request: Request) -> Approximation:
    opens, closes = timing(request.field, request.delta, request.code)
    time = int(closes[:, -1].max())
    request.within_max_time(time)
    return _result(request, closes - opens, time)


def _result(request: Request, matrix: Ints, time: int, proven: bool = True) -> Approximation:
    return Approximation(matrix, time, int(np.abs(matrix - request.field).sum()), proven)
