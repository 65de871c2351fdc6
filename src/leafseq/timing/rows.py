"""What the survey says about single rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.constraints import MAX_ENTRY
from leafseq_kernels.timing.complexity import free_time
from leafseq_kernels.timing.min_max import extrema, optimal_rows

from ..support import checks as _checks
from ..support.errors import InputError
from ..support.interrupts import interruptible
from ..support.results import MinMaxSequence
from .stacks import stack_times


def complexity(rows: ArrayLike) -> Any:
    """Return the sum of the rises along the last axis: the least time of each row on its own.

    Parameters
    ----------
    rows : (..., n) array_like
        Nonnegative integers or reals.

    Returns
    -------
    int, float or (...) array

    Examples
    --------
    >>> complexity([[2, 3, 3, 5], [1, 0, 4, 0], [3, 0, 2, 0]])
    array([5, 5, 5])
    """
    array = _checks.numeric(rows, "rows")
    _checks.field_size(array.shape[-1:], "rows")
    times = stack_times(
        np.atleast_2d(array)[..., np.newaxis, :], _checks.EXACT, _checks.RULES["none"]
    )
    if times is None:
        _checks.entries(array, "rows")
    assert times is not None
    return times if array.ndim > 1 else times.item()


@interruptible
def min_max_sequence(row: ArrayLike, delta: int) -> MinMaxSequence:
    """Return the 2δ-min-max sequence of a row, which describes all its least-time approximations.

    Parameters
    ----------
    row : (n,) array_like
        Nonnegative whole numbers.
    delta : int
        One tolerance for the whole row.

    Examples
    --------
    >>> sequence = min_max_sequence([1, 5, 4, 5, 0, 6], 1)
    >>> sequence.lower, sequence.upper, sequence.delivery_time
    (array([0, 4, 4, 4, 1, 5]), array([2, 4, 4, 4, 1, 5]), 8)
    """
    field = _checks.whole_field(row, "row")
    if len(field) > 1:
        raise InputError(f"row has shape {field.shape}; it must be one row")
    delta = _checks.whole_number("delta", delta, 0, MAX_ENTRY)
    turns = extrema(field[0], delta)
    lower, upper = optimal_rows(field[0], delta, turns)
    if len(turns) == 1:
        turns = np.array([[-1, -1], [field.size, field.size]])
        return MinMaxSequence(turns, turns[:0], lower, upper, 0)
    return MinMaxSequence(turns[::2], turns[1::2], lower, upper, int(free_time(lower[np.newaxis])))
