"""The projection on a time limit, and the proximal step of a penalty on time."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.convex.operators import SOLVED, Task, operate
from leafseq_kernels.support.constraints import ICC
from leafseq_kernels.support.jit import Reals

from ..support.arrays import check_finite, place
from ..support.clock import Deadline, run_stoppable
from ..support.constraints import ConvexConstraint
from ..support.errors import ConvergenceError
from ..support.memory import check_memory
from ..support.options import finite
from ..support.workers import Workers, running
from .request import OperatorRequest, check_operator_request, for_each_field

_BYTES_PER_BIXEL = 90, 400  # Without and with ICC.
_LONG = 2**15  # Bixels of a field that may take long under ICC.
_NEVER = np.zeros(1, np.bool_)


def project(
    fluence: ArrayLike,
    max_time: ArrayLike,
    *,
    constraint: ConvexConstraint = "none",
    mask: ArrayLike | None = None,
    tol: float = 1e-6,
    workers: Workers = 1,
) -> Reals:
    """Return the nearest ``x >= 0`` with ``delivery_time(x) <= max_time``.

    Parameters
    ----------
    fluence : (n,), (m, n) or (..., m, n) array_like
        Finite reals of either sign.
    max_time : number or array_like
        Broadcasts over a stack's leading axes. It is never exceeded, whatever `tol` is.
    constraint : {"none", "icc"}
    mask : bool array_like, optional
        Of the shape of `fluence` or of one field. Where it is false, ``x`` is 0.
    tol : float
        Each field's duality gap is at most ``tol * |field|²``, so its distance from the exact
        answer is at most ``sqrt(2 * tol) * |field|``. It is usually far less.
    workers : int or concurrent.futures.Executor
        For a stack: a number of threads, -1 for all usable cores, or an executor to submit to.

    Raises
    ------
    ConvergenceError
        If the gap cannot be certified, as for a `tol` near the rounding error.

    Examples
    --------
    >>> project([4, 1, 4], 4)
    array([3., 2., 3.])
    """
    request = check_operator_request(fluence, "fluence", constraint, mask)
    return _solve(request, for_each_field(max_time, "max_time", request), True, tol, workers)


def prox(
    fluence: ArrayLike,
    step: ArrayLike,
    *,
    constraint: ConvexConstraint = "none",
    mask: ArrayLike | None = None,
    tol: float = 1e-6,
    workers: Workers = 1,
) -> Reals:
    """Return the ``x >= 0`` that minimises ``|x - fluence|² / 2 + step * delivery_time(x)``.

    `step` broadcasts over a stack's leading axes. The other arguments are as for `project`. A field
    goes to zero exactly when `step` reaches the gain of its `best_segment`.

    Examples
    --------
    >>> prox([4, 1, 4], 1)
    array([3., 2., 3.])
    """
    request = check_operator_request(fluence, "fluence", constraint, mask)
    return _solve(request, for_each_field(step, "step", request), False, tol, workers)


def _solve(
    request: OperatorRequest, values: Reals, projecting: bool, tol: float, workers: Workers
) -> Reals:
    stack, tol = request.stack, finite("tol", tol, positive=True)
    size = _BYTES_PER_BIXEL[request.icc] * stack.shape[1] * stack.shape[2]
    check_memory(size, "the solver's tables", "use a coarser grid")
    if len(stack) == 1 and type(workers) is int and workers == 1:
        task = Task(stack, request.masks, values, projecting, tol)
        results, done, status = _solve_part(task, request.icc)
    else:
        results, done, status = np.empty_like(stack), 0, SOLVED
        parts = request.parts(workers)
        tasks = [
            (Task(stack[p], request.masks_of(p), values[p], projecting, tol), request.icc)
            for p in parts
        ]
        with running(_solve_part, tasks, workers) as outcomes:
            for part, outcome in zip(parts, outcomes, strict=True):
                results[part], done, status = outcome[0], part.start + outcome[1], outcome[2]
                if status != SOLVED:
                    break
    if status != SOLVED:
        check_finite(stack.reshape(request.shape), "fluence")
        where = place("fluence", np.unravel_index(done, request.shape[:-2]))
        raise ConvergenceError(f"{where}: the duality gap could not be brought within tol={tol:g}")
    return results.reshape(request.shape)


def _solve_part(task: Task, icc: bool) -> tuple[Reals, int, int]:
    _, m, n = task.stack.shape
    results, constraint = np.empty(task.stack.shape), ICC if icc and m > 1 else None
    if constraint is None or m * n < _LONG:
        return results, *operate(task, constraint, results, _NEVER)
    operate(task._replace(stack=task.stack[:0]), constraint, results, _NEVER)  # To compile here.
    return results, *run_stoppable(partial(operate, task, constraint, results), Deadline())
