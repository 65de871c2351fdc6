"""The least time under the constraints that need an integer program."""

import numpy as np

from leafseq_kernels.support.jit import Array

from ..support.arrays import place
from ..support.clock import Deadline
from ..support.delta import EXACT
from ..support.errors import TimeLimitError
from ..support.interrupts import interruptible
from ..support.request import Request, StackRequest
from ..support.workers import running


def program_times(request: StackRequest) -> Array:
    stack = request.stack
    delta = np.broadcast_to(request.delta, stack.shape)
    tasks = [
        (index, request._replace(stack=stack[index], delta=delta[index], workers=1))
        for index in np.ndindex(stack.shape[:-2])
    ]
    with running(_program_time, tasks, request.workers) as times:
        return np.array(list(times), np.int64).reshape(stack.shape[:-2])


@interruptible
def _program_time(index: tuple[int, ...], one: StackRequest) -> int:
    from ..programs.problem import Problem

    field, delta = one.stack.astype(np.int64, order="C"), one.delta.astype(np.int64, order="C")
    request = Request(field, delta if delta.any() else EXACT, one.constraint, None, one.time_limit)
    problem = Problem(request)
    problem.shorten(Deadline(request.seconds))
    if problem.best.time > problem.bound:
        raise TimeLimitError(problem.bound, problem.best.time, place("fluence", index))
    return problem.bound
