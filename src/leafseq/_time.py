"""The least delivery time, without the segments."""

from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from leafseq_kernels.complexity import free_time
from leafseq_kernels.jit import Array
from leafseq_kernels.longest_path import path_time

from . import _checks
from ._checks import EXACT, MAX_BIXELS, NATIVE, RULES, Constraint
from ._stacks import readable, stack_times

_TIME_LIMIT = 10.0


def delivery_time(
    fluence: ArrayLike,
    *,
    constraint: Constraint = "none",
    delta: ArrayLike = 0,
    time_limit: float = _TIME_LIMIT,
) -> Any:
    """Return the least time in which a field, or each field of a stack, can be delivered.

    Parameters
    ----------
    fluence : (n,), (m, n) or (..., m, n) array_like
        Nonnegative integers or reals. Rows are leaf pairs.
    constraint : {"none", "icc", "tgc", "icc+tgc", "rectangle"}
        "tgc" and "rectangle" need whole numbers.
    delta : number or array_like
        How far each bixel may be from `fluence`. An array must broadcast to it.
    time_limit : float
        Seconds allowed for each field under "tgc" and "rectangle".

    Returns
    -------
    int, float or (...) array
        Floats if `fluence` is of a float type or `delta` has a fraction.

    Raises
    ------
    TimeLimitError
        With both bounds, if the minimum is not proven in time.

    Examples
    --------
    >>> field = [[2, 3, 3, 5], [1, 0, 4, 0], [3, 0, 2, 0]]
    >>> delivery_time(field), delivery_time(field, constraint="icc")
    (5, 7)
    >>> delivery_time([field, field], constraint="icc", delta=1)
    array([4, 4])
    """
    # A small field takes under a microsecond, so the usual call skips every step that it can.
    # Whatever fails a test here, or in the kernel, is looked at properly below.
    if (
        type(fluence) is ndarray
        and type(delta) is int
        and type(constraint) is str
        and time_limit is _TIME_LIMIT
        and fluence.ndim == 2
        and 0 < fluence.size <= MAX_BIXELS
        and fluence.dtype in NATIVE
        and fluence.flags.c_contiguous
    ):
        time = -1
        if constraint == "none" and not delta:
            time = free_time(fluence)
        elif constraint in RULES:
            time = path_time(fluence, _checks.whole_tolerance(delta, ()), RULES[constraint])
        if time >= 0:
            return time

    _checks.choice("constraint", constraint, _checks.CONSTRAINTS)
    array = _checks.numeric(fluence, "fluence")
    _checks.field_size(array.shape)
    time_limit = _checks.seconds(time_limit)
    stack = np.atleast_2d(array)
    if constraint in RULES:
        times = stack_times(stack, _tolerance(delta, stack.shape), RULES[constraint])
    else:
        _checks.entries(array, "fluence", whole=True)
        times = _solver_times(stack, _checks.fitting(delta, stack.shape), constraint, time_limit)
    if times is None:
        _checks.entries(array, "fluence")
    assert times is not None
    return times if array.ndim > 2 else times.item()


def _tolerance(delta: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = _checks.fitting(delta, shape)
    _checks.entries(array, "delta")
    if array.dtype.kind == "f" and (array == np.floor(array)).all():
        array = array.astype(np.int64)
    if array.size == 1:
        return readable(array.reshape(1, 1)) if array.any() else EXACT
    return array


def _solver_times(stack: Array, delta: Array, constraint: str, time_limit: float) -> Array:
    from ._programs.plan import least_time

    _checks.entries(delta, "delta", whole=True)
    times = np.empty(stack.shape[:-2], np.int64)
    for index in np.ndindex(times.shape):
        field = _checks.whole_field(stack[index])
        tolerance = _checks.whole_tolerance(np.broadcast_to(delta, stack.shape)[index], field.shape)
        times[index] = least_time(field, tolerance, constraint, time_limit)
    return times
