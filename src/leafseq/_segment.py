"""Split a field into segments."""

from typing import Literal

from numpy.typing import ArrayLike

from leafseq_kernels.bounds import count_bound
from leafseq_kernels.longest_path import timing
from leafseq_kernels.sweep import breakpoints, sweep

from . import _checks
from ._approximate import within
from ._checks import EXACT, RULES, Constraint
from ._quantize import quantize
from ._results import Segmentation


def segment(
    fluence: ArrayLike,
    *,
    constraint: Constraint = "none",
    delta: ArrayLike = 0,
    levels: int | None = None,
    method: Literal["auto", "sweep"] = "auto",
) -> Segmentation:
    """Split a field into weighted leaf positions of least total time."""
    _checks.choice("constraint", constraint, _checks.CONSTRAINTS)
    _checks.choice("method", method, ("auto", "sweep"))
    scale, change = 1.0, 0
    if levels is not None:
        fluence, scale = quantize(fluence, levels)
    matrix = _checks.whole_field(fluence)
    tolerance = _checks.whole_tolerance(delta, matrix.shape)
    if tolerance is not EXACT:
        found = within(matrix, tolerance, RULES[constraint])
        matrix, change = found.matrix, found.total_change
    opens, closes = timing(matrix, EXACT, RULES[constraint])
    times = breakpoints(opens, closes)
    _checks.room_for(8 * len(times) * len(matrix), "the leaf positions", "use fewer levels")
    time = int(times[-1]) if len(times) else 0
    weights, left, right = sweep(opens, closes, times)
    return Segmentation(
        weights,
        left,
        right,
        matrix,
        scale,
        time,
        change,
        time,
        count_bound(matrix, time),
        constraint,
    )
