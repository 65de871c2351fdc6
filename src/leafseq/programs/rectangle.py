"""Rectangular segments: a quick answer, a lower bound, and the program over all rectangles."""

import numpy as np

from leafseq_kernels.segments.rectangles import BOTTOM, LEFT, RIGHT, TOP, WEIGHT, rectangles
from leafseq_kernels.support.constraints import NONE
from leafseq_kernels.support.jit import Array, Ints, Segments
from leafseq_kernels.timing.longest_path import path_time

from ..support.delta import EXACT
from ..support.memory import check_memory
from .model import MAX_COLUMNS, Model, assemble, lit_spans, run_lengths


def quick(field: Ints) -> Ints:
    """Return the better of the row-by-row and column-by-column lists of rectangles."""
    check_memory(200 * field.size, "the list of rectangles", "use a sweep constraint")
    across = rectangles(field.T.copy())[:, [LEFT, RIGHT, TOP, BOTTOM, WEIGHT]]
    return min(rectangles(field), across, key=lambda found: (found[:, WEIGHT].sum(), len(found)))


def as_segments(found: Ints, m: int) -> Segments:
    """Closed pairs stand at the rectangle's left edge, which also obeys ICC."""
    check_memory(9 * len(found) * m, "the leaf positions", "use a sweep constraint")
    top, bottom, left, right = found[:, :WEIGHT].T[..., np.newaxis].astype(np.int32)
    inside = (top <= np.arange(m)) & (np.arange(m) < bottom)
    return found[:, WEIGHT].copy(), left.repeat(m, axis=1), np.where(inside, right, left)


def time_bound(field: Ints, delta: Ints) -> int:
    """The most that any row, any column, or the corners demand; exact for two exact rows."""
    exact = delta is EXACT
    if exact and min(field.shape) <= 2:
        return int(quick(field)[:, WEIGHT].sum())
    # A rectangle changes the double difference by one at each of its four corners.
    low, high = np.pad(np.maximum(field - delta, 0), 1), np.pad(field + delta, 1)
    rising = low[1:, 1:] + low[:-1, :-1] - high[1:, :-1] - high[:-1, 1:]
    falling = low[1:, :-1] + low[:-1, 1:] - high[1:, 1:] - high[:-1, :-1]
    corners = max(int(side.clip(0).sum()) for side in (rising, falling))
    by_column = path_time(field.T.copy(), delta.T.copy(), NONE)
    return int(max((corners + 1) // 2, path_time(field, delta, NONE), by_column))


def model(field: Ints, lit: Array) -> Model | None:
    """One variable for each rectangle of lit bixels, against the field's double difference."""
    m, n = field.shape
    if run_lengths(lit).sum() > MAX_COLUMNS:
        return None
    depth = run_lengths(lit)
    top, left, right = lit_spans(lit)
    found, count = [], 0
    for height in range(1, m + 1):
        found.append(np.column_stack([top, top + height, left, right]))
        count += len(top)
        if count > MAX_COLUMNS:
            return None
        taller = (top + height < m) & (depth[np.minimum(top + height, m - 1), left] >= right - left)
        top, left, right = top[taller], left[taller], right[taller]
    shapes = np.concatenate(found)

    def corners(
        top: Array, bottom: Array, left: Array, right: Array
    ) -> list[tuple[Array, Array, int]]:
        signed = [(top, left, 1), (top, right, -1), (bottom, left, -1), (bottom, right, 1)]
        columns = np.arange(len(top))
        return [(np.where((i < m) & (j < n), i * n + j, -1), columns, s) for i, j, s in signed]

    i, j = np.divmod(np.arange(m * n), n)
    return Model(
        assemble((m * n, count), *corners(*shapes.T)),
        assemble((m * n, m * n), *corners(i, i + 1, j, j + 1)),
        np.ones(count, np.int64),
        lambda x: as_segments(np.column_stack([shapes, x])[x > 0], m),
    )
