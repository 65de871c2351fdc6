"""The least time of each row on its own."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import check_shape, numeric, refuse_entries
from ..support.delta import EXACT
from ..support.request import StackRequest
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
    rows = numeric(rows, "rows")
    check_shape(rows.shape[-1:], "rows")
    times = stack_times(StackRequest(np.atleast_2d(rows)[..., np.newaxis, :], EXACT, "none"))
    if times is None:
        refuse_entries(rows, "rows")
    return times if rows.ndim > 1 else times.item()
