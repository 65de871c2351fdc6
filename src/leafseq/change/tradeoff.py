"""The least change at each delivery time."""

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.timing.longest_path import path_time

from ..support.constraints import SWEEP, Constraint
from ..support.delta import EXACT
from ..support.interrupts import interruptible
from ..support.memory import check_memory
from ..support.options import choice
from ..support.request import check_request
from .least_change import closest
from .results import Tradeoff


@interruptible
def tradeoff(fluence: ArrayLike, *, delta: ArrayLike, constraint: Constraint = "none") -> Tradeoff:
    """Return the least change at each whole time, from the minimum up to the exact field's.

    Parameters
    ----------
    fluence : (n,) or (m, n) array_like
        Nonnegative whole numbers.
    delta : int or array_like
    constraint : {"none", "icc", "icc+tgc"}

    Examples
    --------
    >>> curve = tradeoff([6, 6, 1, 6], delta=1)
    >>> curve.times, curve.changes
    (array([ 8,  9, 10, 11]), array([4, 2, 1, 0]))
    """
    choice("constraint", constraint, SWEEP)
    request = check_request(fluence, delta, constraint)
    least, exact = (path_time(request.field, d, request.code) for d in (request.delta, EXACT))
    check_memory(24 * (exact - least), "the curve", "use approximate with max_time, or quantize")
    bends = np.zeros(exact - least + 1, np.int64)
    closest(request._replace(max_time=least), bends=bends)
    prices = bends.cumsum(out=bends)
    return Tradeoff(np.arange(least, exact + 1), prices[::-1].cumsum()[::-1].copy())
