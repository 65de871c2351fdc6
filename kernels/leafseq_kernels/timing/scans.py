"""Least delivery time of one integer field under ICC, eight rows at a time.

Idea: a path pays each entry that it crosses on its way down a column. Add the column's running sum
to the opening times, and the relaxation's pass down becomes a running maximum, which vectors do in
three steps; likewise upwards. The sums are taken while eight columns are transposed to a tile.
Invariant: as in relaxation.py. Copies of the last row, which change no time, fill the last vector.
Cost: O(mn) time, whatever the entries; O(m) extra memory.
"""

import numpy as np

from ..support.constraints import INVALID, MAX_ENTRY
from ..support.jit import Array, inline, kernel
from ..support.lanes import ceiling, fill, larger, load, prefetch, store, watch, zeros
from ..support.shuffles import Rows, running_max, transpose
from ..support.vector_type import Vector

UNDECIDED = -2

_WIDTH = 8
_AHEAD = 3 * _WIDTH


@inline
def _sum_columns(field: Array, first: int, square: Array, tile: Array, zero: Vector) -> float:
    """Set entry 8 + i of tile row j to the sum of column first + j to row i; return a ceiling."""
    (m, n), height = field.shape, len(tile) // _WIDTH
    seen = raw = zeros(field, _WIDTH)
    sums = zero
    for top in range(0, m, _WIDTH):
        for row in range(_WIDTH):
            at = min(top + row, m - 1) * n + first
            prefetch(field, at + _AHEAD, 1)
            seen, sums = watch(seen, load(field, at, raw)), sums + load(field, at, zero)
            store(square, row * _WIDTH, sums)
        for j in range(0, _WIDTH, _WIDTH // 2):
            columns = Rows(j * height + _WIDTH + top, height, _WIDTH)
            transpose(square, Rows(j, _WIDTH, _WIDTH), tile, columns, zero)
    return ceiling(seen)


@inline
def _advance(tile: Array, at: int, opens: Array, closes: Array, zero: Vector) -> None:
    best = zero
    for i in range(0, len(opens), _WIDTH):
        above, through = load(tile, at + i - 1, zero), load(tile, at + i, zero)
        earliest = larger(load(opens, i, zero) + through, load(closes, i, zero) + above)
        start, best = running_max(earliest, best, 1)
        store(opens, i, start - through)
    best = fill(zero, -MAX_ENTRY)
    for i in range(len(opens) - _WIDTH, -1, -_WIDTH):
        above, through = load(tile, at + i - 1, zero), load(tile, at + i, zero)
        start, best = running_max(load(opens, i, zero) - above, best, -1)
        store(opens, i, start + above)
        store(closes, i, start + through)


@kernel
def scanned_time(field: Array) -> int:
    """Return the time of a C-ordered field, INVALID, or UNDECIDED if `path_time` is needed.

    That is so for real and narrow fields, and where a sum might not fit in 32 bits.
    """
    m, n = field.shape
    if n < _WIDTH or field.dtype.type(0.5) == 0.5:
        return UNDECIDED
    height = -(-m // _WIDTH) * _WIDTH
    # One block, so that the parts cannot lie a whole page apart, which would stall the loads.
    block = np.zeros(2 * _WIDTH**2 + (_WIDTH + 2) * height, np.int32)
    opens, closes, square = block[:height], block[height : 2 * height], block[-(_WIDTH**2) :]
    tile, zero = block[2 * height : -(_WIDTH**2)], zeros(block, _WIDTH)
    for done in range(0, n, _WIDTH):
        first = min(done, n - _WIDTH)
        top = _sum_columns(field, first, square, tile, zero)
        if top * (height + n) > MAX_ENTRY:
            return INVALID if top > MAX_ENTRY else UNDECIDED
        for j in range(done - first, _WIDTH):
            _advance(tile, j * (_WIDTH + height) + _WIDTH, opens, closes, zero)
    time = 0
    for i in range(m):
        time = max(time, closes[i])
    return int(time)
