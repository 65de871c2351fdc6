"""What the kernels of the least change share: the time to aim for, and their table of figures.

They take a C-ordered stack of checked int64 fields, and `deltas` of its shape, or (1, m, n), or
(1, 1, 1). They return the closest fields, and a row of figures for each.
"""

import numpy as np

from ..support.jit import Array, Ints, helper, inline
from ..support.lanes import get
from ..timing.longest_path import record_times

LEAST = -1
"""Pass this as `max_time` to aim for the least time."""
NO_CURVE = np.zeros(0, np.int64)
"""Pass this as `bends` when the tradeoff curve is not wanted."""

# Columns of the figures. A TIME above `max_time` is the least, and the field is then left unset.
TIME, CHANGE = range(2)


@inline
def aim(field: Ints, delta: Ints, constraint: int, max_time: int, bends: Ints, front: Array) -> int:
    """Return the time to descend to: the least, unless `max_time` is more."""
    if len(bends):  # Whoever has made room for the curve knows the least time.
        return max_time
    least: int = record_times(field, delta, constraint, front, field[:0], field[:0])
    return max(least, max_time)


@helper
def total_change(field: Ints, matrix: Ints) -> int:
    change = 0
    for at in range(field.size):
        change += abs(get(matrix, at) - get(field, at))
    return change
