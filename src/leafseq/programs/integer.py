"""Solve an integer program as far as a deadline allows, believing only what can be checked.

The LP comes first. Its duals give a bound that is evaluated exactly, in integers. Its solution is
often whole already; otherwise a dive, or small programs around it, usually reach the bound. The
full program is the last resort.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from leafseq_kernels.support.jit import Array, Ints

from ..support.clock import Deadline
from . import highs

_DENOMINATOR = 720720 * 2**10  # Duals are mostly small fractions, which this keeps exact.
_LARGEST_DUAL = 10**6
_LARGEST_TRUSTED = 10**6  # Beyond this, HiGHS's tolerances can hide a whole unit.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Program:
    """Minimise ``cost @ x`` over whole x with ``matrix @ x == target`` and ``0 <= x <= upper``."""

    cost: Ints
    matrix: "sparse.csc_array[np.int64]"
    target: Ints
    upper: Ints


@dataclass
class Outcome:
    """The best value known, a lower bound, and a solution if one beat the value given at first.

    `if_used`, once the LP is solved, bounds the value of any solution that uses each column.
    """

    value: int
    bound: int
    x: Ints | None = None
    if_used: Ints | None = None

    @property
    def closed(self) -> bool:
        return self.bound >= self.value


def minimise(program: Program, value: int, bound: int, deadline: Deadline) -> Outcome:
    """Try to beat a known `value`, and to raise a known `bound`."""
    outcome = Outcome(value, bound)
    nothing, possible = np.zeros_like(program.upper), program.upper > 0
    reply = _call(program, nothing, possible, False, deadline)
    if reply.x is None:
        return outcome
    relaxed = reply.x
    proven, outcome.if_used = _exact_bounds(program, reply.proof)
    outcome.bound = max(bound, proven)
    _offer(program, outcome, relaxed)

    promising = possible & ((relaxed > _TOLERANCE) | (outcome.if_used <= outcome.bound))
    _dive(program, outcome, relaxed, promising, Deadline(deadline.left() / 2))
    for lower in (_floor(relaxed), np.maximum(_floor(relaxed) - 1, 0)):
        if not outcome.closed:
            reply = _call(program, lower, promising, True, Deadline(deadline.left() / 3))
            _offer(program, outcome, reply.x)

    if not outcome.closed:
        reply = _call(
            program, nothing, possible & (outcome.if_used < outcome.value), True, deadline
        )
        _offer(program, outcome, reply.x)
        if np.abs(program.target).max() <= _LARGEST_TRUSTED:
            if reply.status == highs.INFEASIBLE:
                outcome.bound = outcome.value
            elif reply.proof is not None and math.isfinite(reply.proof):
                outcome.bound = max(
                    outcome.bound, min(outcome.value, math.ceil(reply.proof - _TOLERANCE))
                )
    return outcome


def _floor(x: Array) -> Ints:
    whole: Ints = np.floor(x + _TOLERANCE).astype(np.int64)
    return whole


def _dive(
    program: Program, outcome: Outcome, x: Array | None, allowed: Array, deadline: Deadline
) -> None:
    """Keep the whole parts, round the largest fraction up, and solve the LP again, until whole."""
    while (
        x is not None and not outcome.closed and program.cost @ x < outcome.value - 1 + _TOLERANCE
    ):
        lower = _floor(x)
        fraction = x - lower
        if fraction.max() <= _TOLERANCE:
            return
        lower[fraction.argmax()] += 1
        x = _call(program, lower, allowed, False, deadline).x
        _offer(program, outcome, x)


def _call(
    program: Program, lower: Ints, allowed: Array, integral: bool, deadline: Deadline
) -> highs.Reply:
    """Solve over the allowed columns, for the part of x above `lower`."""
    if not allowed.any():
        return highs.Reply()
    bounds = np.column_stack([0 * lower, program.upper - lower])[allowed]
    target = program.target - program.matrix @ lower
    reply = highs.solve(
        program.cost[allowed], program.matrix[:, allowed], target, bounds, integral, deadline
    )
    if reply.x is None:
        return reply
    x = lower.astype(np.float64)
    x[allowed] += reply.x
    return reply._replace(x=x)


def _offer(program: Program, outcome: Outcome, x: Array | None) -> None:
    """Keep a solution if, rounded, it is exactly feasible and better."""
    if x is None:
        return
    whole = np.rint(x).astype(np.int64)
    within = (whole >= 0).all() and (whole <= program.upper).all()
    value = int(program.cost @ whole)
    if within and value < outcome.value and np.all(program.matrix @ whole == program.target):
        outcome.value, outcome.x = value, whole


def _exact_bounds(program: Program, duals: Array) -> tuple[int, Ints]:
    """Bound the value of all solutions, and of those that use each column.

    Weak duality holds for any multipliers, so it holds for the rounded ones too.
    """
    scaled = np.rint(np.clip(duals, -_LARGEST_DUAL, _LARGEST_DUAL) * _DENOMINATOR).astype(np.int64)
    reduced = program.cost * _DENOMINATOR - program.matrix.T @ scaled
    short = reduced < 0
    total = scaled.astype(object) @ program.target.astype(object)
    total += sum(reduced[short].astype(object) * program.upper[short].astype(object))
    bound, spare = divmod(-max(0, int(total)), _DENOMINATOR)
    extra = reduced.clip(0) * (total >= 0)
    return -bound, -bound - (spare - extra) // _DENOMINATOR
