"""The field to deliver when a tolerance is allowed."""

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.jit import Ints
from leafseq_kernels.timing.longest_path import path_time, timing

from ..support import checks as _checks
from ..support.checks import EXACT, RULES, Constraint
from ..support.errors import InputError
from ..support.interrupts import interruptible
from ..support.results import Approximation, Tradeoff
from .least_change import Method, closest


@interruptible
def approximate(
    fluence: ArrayLike,
    *,
    delta: ArrayLike,
    constraint: Constraint = "none",
    max_time: int | None = None,
    least_change: bool = True,
    method: Method = "auto",
    time_limit: float = 10.0,
) -> Approximation:
    """Return the field within `delta` that takes the least time and then changes the least.

    Parameters
    ----------
    fluence : (n,) or (m, n) array_like
        Nonnegative whole numbers.
    delta : int or array_like
        How far each bixel may move. ``2 * (fluence > 0)`` keeps unlit bixels dark.
    constraint : {"none", "icc", "tgc", "icc+tgc", "rectangle"}
    max_time : int, optional
        Return the least change within this time, which must not be below the minimum.
    least_change : bool
        If false, return any field of least time, which is quicker.
    method : {"auto", "peaks", "dp", "flow"}
        All give the same time and change. "peaks" and "dp" take no constraint; "auto" is "peaks"
        without one and "flow" with one. "tgc" and "rectangle" take "auto" only.
    time_limit : float
        Seconds allowed for "tgc" and "rectangle". If it ends first, `optimal` is false.

    Examples
    --------
    >>> approximate([6, 1, 6], delta=1).matrix
    array([[5, 2, 5]])
    >>> approximate([6, 1, 6], delta=1, max_time=10).total_change
    1
    """
    _checks.choice("constraint", constraint, _checks.CONSTRAINTS)
    _checks.choice("method", method, ("auto", "peaks", "dp", "flow"))
    _checks.flag("least_change", least_change)
    if method in ("peaks", "dp") and constraint != "none":
        raise InputError(f"method={method!r} needs constraint='none'; use method='auto'")
    if method == "flow" and constraint not in RULES:
        raise InputError(f"method='flow' cannot serve constraint={constraint!r}; use method='auto'")
    time_limit = _checks.seconds(time_limit)
    field = _checks.whole_field(fluence)
    tolerance = _checks.whole_tolerance(delta, field.shape)
    if constraint not in RULES:
        from ..programs.problem import approximation

        return approximation(field, tolerance, constraint, max_time, least_change, time_limit)
    return within(field, tolerance, RULES[constraint], max_time, least_change, method)


def within(
    field: Ints,
    delta: Ints,
    rule: int,
    max_time: int | None = None,
    least_change: bool = True,
    method: Method = "auto",
) -> Approximation:
    """`approximate` for checked input and a sweep rule."""
    time = int(path_time(field, delta, rule))
    budget = _checks.time_budget(max_time, time)
    if least_change:
        if budget > time:
            time = min(budget, int(path_time(field, EXACT, rule)))
        matrix = closest(field, delta, rule, time, method)
    else:
        opens, closes = timing(field, delta, rule)
        matrix = closes - opens
    return Approximation(matrix, time, int(np.abs(matrix - field).sum()), True)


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
    _checks.choice("constraint", constraint, RULES)
    field = _checks.whole_field(fluence)
    tolerance = _checks.whole_tolerance(delta, field.shape)
    rule = RULES[constraint]
    least, exact = path_time(field, tolerance, rule), path_time(field, EXACT, rule)
    _checks.room_for(
        24 * (exact - least), "the curve", "use approximate with max_time, or quantize"
    )
    bends = np.zeros(exact - least + 1, np.int64)
    closest(field, tolerance, rule, least, "auto", bends)
    prices = bends.cumsum(out=bends)
    return Tradeoff(np.arange(least, exact + 1), prices[::-1].cumsum()[::-1].copy())
