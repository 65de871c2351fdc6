"""Split a field into segments."""

from numpy.typing import ArrayLike

from leafseq_kernels.bounds import count_bound
from leafseq_kernels.ordering import arranged

from . import _checks
from ._approximate import within
from ._checks import EXACT, RULES, Constraint
from ._clock import Deadline
from ._quantize import quantize
from ._results import Segmentation
from ._search import compile_search, search
from ._sequencing import Method, sequence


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
    constraint : {"none", "icc", "icc+tgc"}
    delta : int or array_like
        Deliver the matrix of ``approximate(delta=delta)``: least time, then least change.
    levels : int, optional
        First round the field to this many levels, which `delta` then counts.
    method : {"auto", "sweep", "greedy", "search"}
        "sweep" is the quickest and moves leaves one way. "greedy", which "auto" means, needs far
        fewer segments. "search" improves on it until it has a proof or `time_limit` ends.
    time_limit : float
        Seconds allowed for "search".

    Examples
    --------
    >>> result = segment([[2, 3, 3, 5], [1, 0, 4, 0], [3, 0, 2, 0]], method="search")
    >>> result.delivery_time, len(result), result.count_bound
    (5, 3, 3)
    """
    _checks.choice("constraint", constraint, _checks.CONSTRAINTS)
    _checks.choice("method", method, ("auto", "sweep", "greedy", "search"))
    time_limit = _checks.seconds(time_limit)
    scale, change = 1.0, 0
    if levels is not None:
        fluence, scale = quantize(fluence, levels)
    matrix = _checks.whole_field(fluence)
    tolerance = _checks.whole_tolerance(delta, matrix.shape)
    rule = RULES[constraint]
    if method == "search":
        compile_search(rule)
    deadline = Deadline(time_limit)

    if tolerance is not EXACT:
        found = within(matrix, tolerance, rule)
        matrix, change = found.matrix, found.total_change
    segments = sequence(matrix, rule, method, deadline.left() if method == "search" else 1.0)
    time = int(segments[0].sum())
    fewest = count_bound(matrix, time)
    if method == "search":
        segments, fewest = search(matrix, rule, segments, fewest, deadline)
    if method != "sweep":
        segments = arranged(segments, "icc" in constraint)
    return Segmentation(*segments, matrix, scale, time, change, time, fewest, constraint)
