"""Least total change without constraints, by lowering peaks and filling valleys.

Idea: only moving a whole locally extreme plateau shortens a row, by one unit of time per level.
Always make the move that adds the least change, and make it all the way to the next level where its
price changes: a neighbour, a tolerance limit, or the requested value of one of its own bixels.
Invariant: after each move the row has the least change for its time (docs/algorithms.md).
Cost: O(n log n) a row, whatever the size of the entries.

A plateau's bixels fall into those requested below, at and above its level. The middle group is one
weighted node; the others are skew heaps of such nodes, with the value nearest the level on top.
"""

import numpy as np

from ..support.constraints import NONE
from ..support.heap import pop, push
from ..support.jit import Ints, helper, inline, kernel
from ..timing.complexity import walk_rows
from .aim import CHANGE, TIME, aim, total_change

# Columns of the table. Row k is both plateau k and heap node k; 0 and n + 1 are the dark borders.
_LEVEL, _WIDTH, _BEFORE, _AFTER, _EQUAL, _VALUE, _WEIGHT, _LEFT, _RIGHT = range(9)
# These come in pairs: add 0 for the side below the level, 1 for the side above.
_LIMIT, _HEAP, _COUNT = 9, 11, 13
_COLUMNS = 15
_NIL = -1


@helper
def _meld(table: Ints, first: int, second: int, side: int) -> int:
    """Join two skew heaps and return the root."""
    root = tail = _NIL
    while first != _NIL or second != _NIL:
        if first == _NIL or (
            second != _NIL and (table[second, _VALUE] < table[first, _VALUE]) == (side == 1)
        ):
            first, second = second, first
        if tail == _NIL:
            root = first
        else:
            table[tail, _LEFT] = first
        if second == _NIL:
            break
        tail, first = first, table[first, _RIGHT]
        table[tail, _RIGHT] = table[tail, _LEFT]
    return root


@helper
def _add_equal(table: Ints, k: int, node: int) -> None:
    if table[k, _EQUAL] == _NIL:
        table[k, _EQUAL] = node
    elif node != _NIL:
        table[table[k, _EQUAL], _WEIGHT] += table[node, _WEIGHT]


@helper
def _absorb_next(table: Ints, k: int) -> None:
    """Merge the next plateau, which is at the same level, into plateau k."""
    other = table[k, _AFTER]
    table[k, _WIDTH] += table[other, _WIDTH]
    table[k, _LIMIT] = max(table[k, _LIMIT], table[other, _LIMIT])
    table[k, _LIMIT + 1] = min(table[k, _LIMIT + 1], table[other, _LIMIT + 1])
    for side in range(2):
        table[k, _COUNT + side] += table[other, _COUNT + side]
        table[k, _HEAP + side] = _meld(
            table, table[k, _HEAP + side], table[other, _HEAP + side], side
        )
    _add_equal(table, k, table[other, _EQUAL])
    table[other, _WIDTH] = 0
    table[k, _AFTER] = table[other, _AFTER]
    if table[k, _AFTER] != _NIL:
        table[table[k, _AFTER], _BEFORE] = k


@helper
def _price(table: Ints, k: int) -> int:
    """Return the change per level of moving plateau k, or 0 if no move of it saves time."""
    if table[k, _WIDTH] == 0 or table[k, _BEFORE] == _NIL or table[k, _AFTER] == _NIL:
        return 0
    level = table[k, _LEVEL]
    side = int(table[table[k, _BEFORE], _LEVEL] > level)
    extreme = side == int(table[table[k, _AFTER], _LEVEL] > level)
    movable = extreme & (level != table[k, _LIMIT + side])
    return int(movable * (table[k, _WIDTH] - 2 * table[k, _COUNT + side]))


@helper
def _move(table: Ints, k: int, max_step: int) -> int:
    """Move plateau k at one price, by up to `max_step` levels, and return how far it went."""
    level = table[k, _LEVEL]
    side = int(table[table[k, _BEFORE], _LEVEL] > level)
    top = table[k, _HEAP + side]
    step = min(
        max_step,
        abs(table[k, _LIMIT + side] - level),
        abs(table[table[k, _BEFORE], _LEVEL] - level),
        abs(table[table[k, _AFTER], _LEVEL] - level),
        abs(table[top, _VALUE] - level) if top != _NIL else max_step,
    )
    level = table[k, _LEVEL] = level + step if side else level - step

    node, behind = table[k, _EQUAL], 1 - side
    if node != _NIL:
        table[node, _LEFT] = table[node, _RIGHT] = table[k, _EQUAL] = _NIL
        table[k, _COUNT + behind] += table[node, _WEIGHT]
        table[k, _HEAP + behind] = _meld(table, table[k, _HEAP + behind], node, behind)
    while top != _NIL and table[top, _VALUE] == level:
        table[k, _COUNT + side] -= table[top, _WEIGHT]
        _add_equal(table, k, top)
        top = table[k, _HEAP + side] = _meld(table, table[top, _LEFT], table[top, _RIGHT], side)
    return int(step)


@helper
def _start_row(table: Ints, field: Ints, delta: Ints, i: int) -> None:
    n = field.shape[1]
    head = 0
    for k in range(n + 2):
        value = own_delta = 0
        if 0 < k <= n:
            value, own_delta = field[i, k - 1], delta[i, k - 1] if delta.size > 1 else delta[0, 0]
        table[k, _LEVEL] = table[k, _VALUE] = value
        table[k, _LIMIT], table[k, _LIMIT + 1] = max(0, value - own_delta), value + own_delta
        table[k, _WIDTH] = table[k, _WEIGHT] = 1
        table[k, _BEFORE], table[k, _AFTER], table[k, _EQUAL] = (
            head if k else _NIL,
            k + 1 if k <= n else _NIL,
            k,
        )
        table[k, _HEAP] = table[k, _HEAP + 1] = _NIL
        table[k, _COUNT] = table[k, _COUNT + 1] = 0
        if k > 0 and table[k - 1, _LEVEL] == value:
            _absorb_next(table, head)
        else:
            head = k


@inline
def _flatten_row(table: Ints, heap: Ints, excess: int, bends: Ints) -> None:
    """Shorten the row in the table by so much time."""
    size = 0
    for k in range(1, len(table) - 1):
        price = _price(table, k)
        if price:
            size = push(heap, size, price, k)
    while excess and size:
        price, k = heap[0, 0], heap[0, 1]
        size = pop(heap, size)
        if price != _price(table, k):
            continue
        step = _move(table, k, excess)
        excess -= step
        if len(bends):
            bends[excess] += price
            bends[excess + step] -= price
        if table[table[k, _AFTER], _LEVEL] == table[k, _LEVEL]:
            _absorb_next(table, k)
        if table[table[k, _BEFORE], _LEVEL] == table[k, _LEVEL]:
            k = table[k, _BEFORE]
            _absorb_next(table, k)
        price = _price(table, k)
        if price:
            size = push(heap, size, price, k)


@kernel
def flatten_peaks(stack: Ints, deltas: Ints, max_time: int, bends: Ints) -> tuple[Ints, Ints]:
    """Return the closest fields within `max_time`, and their figures, as aim.py describes.

    Unless it is empty, ``bends[t - time]`` gains the amount by which the price of going from
    time t + 1 down to t exceeds that of going from t down to t - 1.
    """
    count, m, n = stack.shape
    matrices, figures = np.empty((count, m, n), np.int64), np.empty((count, 2), np.int64)
    table, heap = np.empty((n + 2, _COLUMNS), np.int64), np.empty((n + 2, 2), np.int64)
    front = np.empty((2, m, 1), np.int64)
    for f in range(count):
        field, delta, matrix = stack[f], deltas[f % len(deltas)], matrices[f]
        time, exact = aim(field, delta, NONE, max_time, bends, front), 0
        figures[f, TIME], figures[f, CHANGE] = time, 0
        if 0 <= max_time < time:
            continue
        for i in range(m):
            excess = walk_rows(field, i * n, 1, n)[0] - time
            exact = max(exact, time + excess)
            if excess <= 0:
                for j in range(n):
                    matrix[i, j] = field[i, j]
                continue
            _start_row(table, field, delta, i)
            _flatten_row(table, heap, excess, bends)
            level = 0
            for j in range(n):
                matrix[i, j] = level = table[j + 1, _LEVEL] if table[j + 1, _WIDTH] else level
        figures[f, TIME], figures[f, CHANGE] = min(time, exact), total_change(field, matrix)
    return matrices, figures
