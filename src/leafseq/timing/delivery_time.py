"""The least delivery time, without the segments."""

from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from leafseq_kernels.support.jit import Array
from leafseq_kernels.timing.complexity import free_time
from leafseq_kernels.timing.longest_path import path_time

from ..support import checks as _checks
from ..support.checks import MAX_BIXELS, NATIVE, RULES, Constraint
from ..support.clock import Deadline
from ..support.errors import InputError, TimeLimitError
from ..support.interrupts import interruptible
from ..support.workers import Workers, running, worker_count
from .stacks import field_time, readable, stack_times

_TIME_LIMIT = 10.0


def delivery_time(
    fluence: ArrayLike,
    *,
    constraint: Constraint = "none",
    delta: ArrayLike = 0,
    workers: Workers = 1,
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
    workers : int or concurrent.futures.Executor
        For a stack: a number of threads, -1 for all usable cores, or an executor to submit to.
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
        and type(workers) is int
        and workers == 1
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
    time_limit = _checks.seconds(time_limit)
    worker_count(workers)
    array = _checks.numeric(fluence, "fluence")
    _checks.field_size(array.shape)
    stack = array if array.ndim > 1 else array[np.newaxis]
    if constraint not in RULES:
        _checks.entries(array, "fluence", whole=True)
        solved = _solver_times(stack, delta, constraint, workers, time_limit)
        return solved if array.ndim > 2 else solved.item()

    tolerance = _tolerance(delta, stack.shape)
    if array.ndim > 2:
        if (times := stack_times(stack, tolerance, RULES[constraint], workers)) is not None:
            return times
    else:
        if tolerance.size > 1:
            tolerance = readable(np.broadcast_to(tolerance, stack.shape))
        if (time := field_time(readable(stack), tolerance, RULES[constraint])) >= 0:
            return time
    _checks.entries(array, "fluence")
    raise InputError("fluence changed while it was being read")


def _tolerance(delta: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return a checked tolerance that is of a float type only if it has a fraction."""
    if type(delta) is int:
        return _checks.whole_tolerance(delta, ())
    array = _checks.fitting(delta, shape)
    _checks.entries(array, "delta")
    real = _checks.first_fraction(array) is not None
    if array.size == 1:
        return array.astype(np.float64 if real else np.int64).reshape(1, 1)
    return array.astype(np.int32) if array.dtype.kind == "f" and not real else array


def _solver_times(
    stack: Array, delta: ArrayLike, constraint: str, workers: Workers, time_limit: float
) -> Array:
    tolerance = _checks.fitting(delta, stack.shape)
    _checks.entries(tolerance, "delta", whole=True)
    tolerance = np.broadcast_to(tolerance, stack.shape)
    tasks = [
        (i, stack[i], tolerance[i], constraint, time_limit) for i in np.ndindex(stack.shape[:-2])
    ]
    with running(_solver_time, tasks, workers) as times:
        return np.array(list(times), np.int64).reshape(stack.shape[:-2])


@interruptible
def _solver_time(
    index: tuple[int, ...], field: Array, delta: Array, constraint: str, time_limit: float
) -> int:
    from ..programs.problem import Problem

    problem = Problem(
        _checks.whole_field(field), _checks.whole_tolerance(delta, field.shape), constraint
    )
    problem.shorten(Deadline(time_limit))
    if problem.best.time > problem.bound:
        raise TimeLimitError(problem.bound, problem.best.time, _checks.place("fluence", index))
    return problem.bound
