"""The field to deliver when a tolerance is allowed."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.dp import dp_row, table_shape
from leafseq_kernels.jit import Ints
from leafseq_kernels.longest_path import path_time, timing

from . import _checks
from ._checks import EXACT, RULES, Constraint
from ._errors import InputError
from ._results import Approximation


def approximate(
    fluence: ArrayLike,
    *,
    delta: ArrayLike,
    constraint: Constraint = "none",
    max_time: int | None = None,
    least_change: bool = True,
    method: Literal["auto", "dp"] = "auto",
) -> Approximation:
    """Return the field within `delta` that takes the least time and then changes the least."""
    _checks.choice("constraint", constraint, _checks.CONSTRAINTS)
    _checks.choice("method", method, ("auto", "dp"))
    _checks.flag("least_change", least_change)
    field = _checks.whole_field(fluence)
    tolerance = _checks.whole_tolerance(delta, field.shape)
    rule = RULES[constraint]
    opens, closes = timing(field, tolerance, rule)
    time = int(closes[:, -1].max())
    budget = _checks.time_budget(max_time, time)
    if not least_change:
        matrix = closes - opens
    elif constraint != "none":
        raise InputError("the least change needs constraint='none'; pass least_change=False")
    else:
        time = min(budget, int(path_time(field, EXACT, rule)))
        matrix = _by_dp(field, tolerance, time)
    return Approximation(matrix, time, int(np.abs(matrix - field).sum()), True)


def _by_dp(field: Ints, delta: Ints, budget: int) -> Ints:
    rows = list(zip(field, np.maximum(field - delta, 0), field + delta, strict=True))
    states = max(int(v) * int(e) for v, e in (table_shape(*row, budget) for row in rows))
    size = 8 * (field.shape[1] + 2) * states
    _checks.room_for(size, "the table of method='dp'", "use a smaller delta")
    return np.array([dp_row(*row, budget) for row in rows])
