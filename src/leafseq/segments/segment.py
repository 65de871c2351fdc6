"""Split a field into segments."""

import math
from typing import NamedTuple, get_args

from numpy.typing import ArrayLike

from leafseq_kernels.segments.common_factor import common_factor
from leafseq_kernels.segments.count_bound import count_bound
from leafseq_kernels.segments.ordering import arrange
from leafseq_kernels.support.constraints import TGC
from leafseq_kernels.support.jit import Ints, Segments

from ..change.approximate import by_kernels
from ..support.clock import Deadline
from ..support.constraints import SWEEP, Constraint
from ..support.delta import EXACT
from ..support.interrupts import interruptible
from ..support.options import choice
from ..support.request import Request, check_request
from .quantize import quantize
from .search import compile_search, search
from .segmentation import Segmentation
from .sequencing import Method, sequence

_LEAST_FOR_GREEDY = 0.2  # Seconds. The sweep alone would be a poor answer to a short limit.


class _Draft(NamedTuple):
    matrix: Ints
    change: int
    segments: Segments
    time_bound: int | None  # None if the segments take the least time.
    deadline: Deadline


@interruptible
def segment(
    fluence: ArrayLike,
    *,
    constraint: Constraint = "none",
    delta: ArrayLike = 0,
    levels: int | None = None,
    method: Method = "auto",
    time_limit: float | None = None,
) -> Segmentation:
    """Split a field into weighted leaf positions of least total time.

    Parameters
    ----------
    fluence : (n,) or (m, n) array_like
        Nonnegative whole numbers, or any reals with `levels`. Rows are leaf pairs.
    constraint : {"none", "icc", "tgc", "icc+tgc", "rectangle"}
    delta : int or array_like
        Deliver the matrix of ``approximate(delta=delta)``: least time, then least change.
    levels : int, optional
        First round the field to this many levels, which `delta` then counts.
    method : {"auto", "sweep", "greedy", "search"}
        "sweep" is the quickest and moves leaves one way. "greedy", which "auto" means, needs far
        fewer segments. "search" improves on it until it has a proof or `time_limit` ends.
        For "tgc" and "rectangle" only "auto" and "search" seek the least time, with a solver.
    time_limit : float, optional
        Seconds, after which the best answer so far comes back. Without it, a search or a solver
        takes up to 10, and the least change is found however long it takes.

    Examples
    --------
    >>> result = segment([[2, 3, 3, 5], [1, 0, 4, 0], [3, 0, 2, 0]], method="search")
    >>> result.delivery_time, len(result), result.count_bound
    (5, 3, 3)
    """
    choice("method", method, get_args(Method))
    scale = 1.0
    if levels is not None:
        fluence, scale = quantize(fluence, levels)
    request = check_request(fluence, delta, constraint, time_limit=time_limit)
    searching = method == "search" and constraint != "rectangle"
    if searching:
        compile_search(request.code)
    draft = (_by_kernels if constraint in SWEEP else _by_program)(request, method)

    matrix, segments = draft.matrix, draft.segments
    time = sum(segments[0].tolist())
    fewest = count_bound(matrix, time)
    if searching:
        # What is found for the matrix over its common factor serves, but proves nothing here.
        if (factor := math.gcd(*segments[0].tolist())) > 1:
            small, least = matrix // factor, count_bound(matrix // factor, time // factor)
            found, _ = search(
                small, request.code, (segments[0] // factor, *segments[1:]), least, draft.deadline
            )
            segments = _times(factor, found)
        segments, fewest = search(matrix, request.code, segments, fewest, draft.deadline)
    if method != "sweep":
        arrange(segments, constraint not in ("none", "tgc"))
    bound = time if draft.time_bound is None else draft.time_bound
    return Segmentation(*segments, matrix, scale, time, draft.change, bound, fewest, constraint)


def _times(factor: int, segments: Segments) -> Segments:
    return factor * segments[0], segments[1], segments[2]


def _in_lowest_terms(matrix: Ints, constraint: int, method: Method, seconds: float) -> Segments:
    """Sequence a matrix over its common factor, so that the unit cannot change the count."""
    if method == "sweep" or (factor := common_factor(matrix)) < 2:
        return sequence(matrix, constraint, method, seconds)
    return _times(factor, sequence(matrix // factor, constraint, method, seconds))


def _by_kernels(request: Request, method: Method) -> _Draft:
    deadline, matrix, change = Deadline(request.seconds), request.field, 0
    if request.delta is not EXACT:
        found = by_kernels(request)
        matrix, change = found.matrix, found.total_change
    seconds = deadline.left() if method == "search" else 1.0
    if method != "search" and request.time_limit is not None:
        seconds = max(deadline.left(), _LEAST_FOR_GREEDY)
    return _Draft(
        matrix, change, _in_lowest_terms(matrix, request.code, method, seconds), None, deadline
    )


def _by_program(request: Request, method: Method) -> _Draft:
    from ..programs.problem import Problem

    problem = Problem(request)
    deadline, seconds = Deadline(request.seconds), 1.0
    if method in ("auto", "search"):
        if (factor := math.gcd(common_factor(request.field), common_factor(request.delta))) > 1:
            delta = request.delta if request.delta is EXACT else request.delta // factor
            small = Problem(request._replace(field=request.field // factor, delta=delta))
            small.solve(deadline)
            problem.adopt(small.best, factor)
        problem.solve(deadline)
        seconds = request.seconds / 10  # The solver may have used up the limit.
    best = problem.best
    segments = (
        best.segments() if best.segments else _in_lowest_terms(best.matrix, TGC, method, seconds)
    )
    return _Draft(best.matrix, best.change, segments, problem.bound, deadline)
