"""Split a field into segments."""

from numpy.typing import ArrayLike

from leafseq_kernels.bounds import count_bound
from leafseq_kernels.ordering import arranged
from leafseq_kernels.rules import TGC

from . import _checks
from ._approximate import within
from ._checks import EXACT, RULES, Constraint
from ._clock import Deadline
from ._interrupts import interruptible
from ._quantize import quantize
from ._results import Segmentation
from ._search import compile_search, search
from ._sequencing import Method, sequence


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
        deadline, change, bound = Deadline(time_limit), 0, None
        if tolerance is not EXACT:
            found = within(matrix, tolerance, rule)
            matrix, change = found.matrix, found.total_change
        segments = sequence(matrix, rule, method, deadline.left() if searching else 1.0)
    else:
        from ._programs.plan import Problem

        problem = Problem(matrix, tolerance, constraint)
        deadline, solving = Deadline(time_limit), method in ("auto", "search")
        if solving:
            problem.shorten(deadline)
            problem.get_closer(problem.best.time, deadline)
        plan, bound = problem.best, problem.bound
        matrix, change = plan.matrix, plan.change
        share = time_limit / 10 if solving else 1.0
        segments = plan.segments() if plan.segments else sequence(matrix, rule, method, share)

    time = int(segments[0].sum())
    fewest = count_bound(matrix, time)
    if searching:
        segments, fewest = search(matrix, rule, segments, fewest, deadline)
    if method != "sweep":
        segments = arranged(segments, constraint not in ("none", "tgc"))
    bound = time if bound is None else bound
    return Segmentation(*segments, matrix, scale, time, change, bound, fewest, constraint)
