"""Split a field into segments."""

from typing import TypeAlias

from numpy.typing import ArrayLike

from leafseq_kernels.segments.count_bound import count_bound
from leafseq_kernels.segments.ordering import arranged
from leafseq_kernels.support.constraints import TGC
from leafseq_kernels.support.jit import Ints, Segments

from ..change.approximate import within
from ..support import checks as _checks
from ..support.checks import EXACT, RULES, Constraint
from ..support.clock import Deadline
from ..support.interrupts import interruptible
from ..support.results import Segmentation
from .quantize import quantize
from .search import compile_search, search
from .sequencing import Method, sequence

_Draft: TypeAlias = tuple[Ints, int, Segments, int | None, Deadline]
"""The matrix, its change and segments, a bound unless their time is least, and the deadline."""


@interruptible
def segment(
    fluence: ArrayLike,
    *,
    constraint: Constraint = "none",
    delta: ArrayLike = 0,
    levels: int | None = None,
    method: Method = "auto",
    time_limit: float = 10.0,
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
    time_limit : float
        Seconds allowed for the search and the solver. The best answer so far then comes back.

    Examples
    --------
    >>> result = segment([[2, 3, 3, 5], [1, 0, 4, 0], [3, 0, 2, 0]], method="search")
    >>> result.delivery_time, len(result), result.count_bound
    (5, 3, 3)
    """
    _checks.choice("constraint", constraint, _checks.CONSTRAINTS)
    _checks.choice("method", method, ("auto", "sweep", "greedy", "search"))
    time_limit = _checks.seconds(time_limit)
    scale = 1.0
    if levels is not None:
        fluence, scale = quantize(fluence, levels)
    matrix = _checks.whole_field(fluence)
    tolerance = _checks.whole_tolerance(delta, matrix.shape)
    rule = RULES.get(constraint, TGC)
    searching = method == "search" and constraint != "rectangle"
    if searching:
        compile_search(rule)

    if constraint in RULES:
        draft = _by_kernels(matrix, tolerance, rule, method, time_limit)
    else:
        draft = _by_solver(matrix, tolerance, constraint, method, time_limit)
    matrix, change, segments, bound, deadline = draft

    time = sum(segments[0].tolist())
    fewest = count_bound(matrix, time)
    if searching:
        segments, fewest = search(matrix, rule, segments, fewest, deadline)
    if method != "sweep":
        segments = arranged(segments, constraint not in ("none", "tgc"))
    bound = time if bound is None else bound
    return Segmentation(*segments, matrix, scale, time, change, bound, fewest, constraint)


def _by_kernels(field: Ints, delta: Ints, rule: int, method: Method, time_limit: float) -> _Draft:
    deadline, change = Deadline(time_limit), 0
    if delta is not EXACT:
        found = within(field, delta, rule)
        field, change = found.matrix, found.total_change
    seconds = deadline.left() if method == "search" else 1.0
    return field, change, sequence(field, rule, method, seconds), None, deadline


def _by_solver(
    field: Ints, delta: Ints, constraint: str, method: Method, time_limit: float
) -> _Draft:
    from ..programs.problem import Problem

    problem = Problem(field, delta, constraint)
    deadline, seconds = Deadline(time_limit), 1.0
    if method in ("auto", "search"):
        problem.shorten(deadline)
        problem.get_closer(problem.best.time, deadline)
        seconds = time_limit / 10  # The solver may have used up the limit.
    plan = problem.best
    segments = plan.segments() if plan.segments else sequence(plan.matrix, TGC, method, seconds)
    return plan.matrix, plan.change, segments, problem.bound, deadline
