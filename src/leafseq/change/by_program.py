"""The least change under the constraints that need an integer program."""

from dataclasses import replace

from ..programs.problem import Problem
from ..support.clock import Deadline
from ..support.delta import EXACT
from ..support.errors import InputError, TimeLimitError
from ..support.request import Request
from .results import Approximation


def by_program(request: Request, least_change: bool) -> Approximation:
    problem, deadline, max_time = Problem(request), Deadline(request.seconds), request.max_time
    if max_time is None or max_time < problem.best.time or not least_change:
        problem.shorten(deadline)
    time, proven = problem.best.time, problem.best.time == problem.bound
    if max_time is not None and max_time < time:
        if proven:
            request.within_max_time(time)
        if max_time < problem.bound:
            raise InputError(
                f"max_time is {max_time}, but the minimum delivery time is at least {problem.bound}"
            )
        raise TimeLimitError(problem.bound, time)

    if least_change and max_time is None:
        proven &= problem.get_closer(time, deadline)
    elif least_change and max_time is not None:
        proven = problem.get_closer(max_time, deadline)
        # The change was all that counted, so the matrix may have a quicker delivery.
        again = Problem(Request(problem.best.matrix, EXACT, request.constraint))
        again.shorten(deadline)
        problem.best = replace(problem.best, time=min(problem.best.time, again.best.time))
    return Approximation(problem.best.matrix, problem.best.time, problem.best.change, proven)
