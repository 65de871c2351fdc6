"""One column of the longest-path relaxation (Theorems 8 and 9, extended to TGC).

Idea: leaves sweep left to right, and bixel (i, j) is lit from `opens` to `closes`. Each inequality
bounds a difference of two such times, so the earliest are longest paths. None points leftwards,
and within a column one pass down and one up settle all paths (docs/algorithms.md).
Invariant: after a call, `opens` and `closes` hold the earliest times of that column.
Cost: O(m) a column, whatever the tolerance.

Values are vectors of the type of `zero`, with one field in each lane.
"""

from typing import NamedTuple

from ..support.constraints import ICC, ICC_TGC, NONE, TGC
from ..support.jit import Array, kernel
from ..support.lanes import Vector, larger, load, select, smaller, store


class Column(NamedTuple):
    """Entries that lie `stride` apart, from flat index `at`."""

    at: int
    stride: int


class Front(NamedTuple):
    """The times in the latest column, with a row for each leaf pair."""

    opens: Array
    closes: Array


@kernel
def advance_exact(data: Array, column: Column, constraint: int, front: Front, zero: Vector) -> None:
    """Advance without tolerance, under any constraint but NONE: an opening fixes its closing."""
    (at, stride), (opens, closes) = column, front
    m, width = len(opens), len(zero)
    start = beside = zero
    for i in range(m):
        entry = load(data, at + i * stride, zero)
        earliest = larger(load(opens, i * width, zero), load(closes, i * width, zero) - entry)
        if constraint == TGC:  # Without ICC, nothing ties a dark bixel to its neighbours.
            start = select(smaller(entry, beside) <= zero, zero, start)
        if constraint == ICC:
            start = larger(earliest, start - entry)
        else:
            start = larger(earliest, start - larger(entry - beside, zero))
            beside = entry
        store(opens, i * width, start)
    start = beside = zero
    for i in range(m - 1, -1, -1):
        entry = load(data, at + i * stride, zero)
        if constraint == TGC:
            start = select(smaller(entry, beside) <= zero, zero, start)
        if constraint == ICC:
            start = larger(load(opens, i * width, zero), start - entry)
        else:
            start = larger(load(opens, i * width, zero), start - larger(entry - beside, zero))
            beside = entry
        store(opens, i * width, start)
        store(closes, i * width, start + entry)


@kernel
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
            start = larger(first, last - (entry + delta))
            end = larger(last, first + larger(entry - delta, zero))
            beside = entry
            store(opens, i * width, start)
            store(closes, i * width, end)
