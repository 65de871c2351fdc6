"""One column of the longest-path relaxation (Theorems 8 and 9, extended to TGC).

Idea: leaves sweep left to right, and bixel (i, j) is lit from `opens` to `closes`. Each inequality
bounds a difference of two such times, so the earliest are longest paths. None points leftwards,
and within a column one pass down and one up settle all paths (docs/algorithms.md).
Invariant: after a call, `opens` and `closes` hold the earliest times of that column.
Cost: O(m) a column, whatever the tolerance.

Values are vectors of the type of `zero`, with one field in each lane. In uint8, a time that
reaches 255 stays there, so the least time is right if it is less.
"""

from typing import NamedTuple

from ..support.constraints import ICC, ICC_TGC, NONE, TGC
from ..support.jit import Array, helper, specialised
from ..support.lanes import larger, load, minus, plus, select, smaller, store
from ..support.vector_type import Vector


class Column(NamedTuple):
    """Entries that lie `stride` apart, from flat index `at`."""

    at: int
    stride: int


class Front(NamedTuple):
    """The times in the latest column, with a row for each leaf pair."""

    opens: Array
    closes: Array


@specialised
def _carry(start: Vector, entry: Vector, beside: Vector, constraint: int, zero: Vector) -> Vector:
    """Return the earliest opening that a neighbour allows, if it opens at `start`."""
    if constraint == TGC:  # Without ICC, nothing ties a dark bixel to its neighbours.
        start = select(smaller(entry, beside) <= zero, zero, start)
    return minus(start, entry if constraint == ICC else larger(minus(entry, beside), zero))


@specialised
def _both_ways(data: Array, column: Column, constraint: int, front: Front, zero: Vector) -> None:
    """No longest path turns back, so the pass down and the pass up can run side by side."""
    (at, stride), (opens, closes) = column, front
    m, width = len(opens), len(zero)
    down = up = above = below = zero
    for i in range((m + 1) // 2):
        k = m - 1 - i
        high, low = load(data, at + i * stride, zero), load(data, at + k * stride, zero)
        first = larger(load(opens, i * width, zero), minus(load(closes, i * width, zero), high))
        second = larger(load(opens, k * width, zero), minus(load(closes, k * width, zero), low))
        down = larger(first, _carry(down, high, above, constraint, zero))
        up = larger(second, _carry(up, low, below, constraint, zero))
        above, below = high, low
        store(opens, i * width, down)
        store(opens, k * width, up)
    if m % 2:  # The passes have met in the middle row.
        down = up = larger(down, up)
        store(opens, m // 2 * width, down)
        store(closes, m // 2 * width, plus(down, above))
    for i in range((m + 1) // 2, m):
        k = m - 1 - i
        low, high = load(data, at + i * stride, zero), load(data, at + k * stride, zero)
        down = larger(load(opens, i * width, zero), _carry(down, low, above, constraint, zero))
        up = larger(load(opens, k * width, zero), _carry(up, high, below, constraint, zero))
        above, below = low, high
        store(opens, i * width, down)
        store(closes, i * width, plus(down, low))
        store(opens, k * width, up)
        store(closes, k * width, plus(up, high))


@specialised
def _each_alone(data: Array, column: Column, front: Front, zero: Vector) -> None:
    for i in range(len(front.opens)):
        at, entry = i * len(zero), load(data, column.at + i * column.stride, zero)
        start = larger(load(front.opens, at, zero), minus(load(front.closes, at, zero), entry))
        store(front.opens, at, start)
        store(front.closes, at, plus(start, entry))


@specialised
def advance_exact(
    data: Array, column: Column, constraint: int | None, front: Front, zero: Vector
) -> None:
    """Advance without tolerance, so that an opening fixes its closing.

    None may stand for NONE. It spares compiling the rest.
    """
    if constraint is None:  # noqa: SIM114 (Numba drops the other branches only in this form.)
        _each_alone(data, column, front, zero)
    elif constraint == NONE:
        _each_alone(data, column, front, zero)
    elif constraint == ICC:
        _both_ways(data, column, ICC, front, zero)
    else:
        _both_ways(data, column, constraint, front, zero)


@helper
def advance(
    data: Array, deltas: Array, column: Column, constraint: int, front: Front, zero: Vector
) -> None:
    """Advance within a tolerance. `deltas` is laid out as `data`, or is a single vector."""
    (at, stride), (opens, closes) = column, front
    m, width = len(opens), len(zero)
    varies = deltas.size > width
    passes = 1 if constraint == NONE else 2
    if constraint == ICC_TGC and varies:
        passes = 4  # A neighbour's tighter tolerance can make a path turn back twice.
    for turn in range(passes):
        start = end = beside = zero
        for step in range(m):
            i = m - 1 - step if turn % 2 else step
            entry = load(data, at + i * stride, zero)
            delta = load(deltas, (at + i * stride) * varies, zero)
            first, last = load(opens, i * width, zero), load(closes, i * width, zero)
            if constraint == ICC:
                last = larger(last, start)
            elif constraint == ICC_TGC:
                first = larger(first, select(entry <= beside, start, zero))
                last = larger(last, select(beside <= entry, end, zero))
            start = larger(first, minus(last, plus(entry, delta)))
            end = larger(last, plus(first, larger(minus(entry, delta), zero)))
            beside = entry
            store(opens, i * width, start)
            store(closes, i * width, end)
