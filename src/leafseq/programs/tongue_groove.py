"""Tongue-and-groove without ICC, as a flow through layers of row spans.

A segment is a path that picks a span, or the closed pair, in each row. From one row to the next it
drops and gains a column at a time: TGC lets it drop a column where the first row needs more, and
gain one where the second does. That takes two arcs a span, where joining all legal pairs takes
O(n²).
"""

from collections import defaultdict

import numpy as np

from leafseq_kernels.support.jit import Array, Ints, Segments

from .model import MAX_COLUMNS, Model, assemble, lit_spans, run_lengths


def model(field: Ints, lit: Array) -> Model | None:
    """Variables for the lit spans of each row, then for the moves between rows."""
    m, n = field.shape
    if 3 * run_lengths(lit).sum() + m > MAX_COLUMNS:
        return None
    closed = np.arange(m), np.zeros(m, np.int64), np.zeros(m, np.int64)
    row, left, right = map(np.concatenate, zip(lit_spans(lit), closed, strict=True))

    def node(layer: Array, left: Array, right: Array) -> Array:
        """Layer i lies between rows i and i + 1. All closed positions are one node."""
        key = layer * (n + 1) ** 2 + np.where(left < right, left * (n + 1) + right, 0)
        return np.where((layer >= 0) & (layer < m - 1), key, -1)

    tails, heads = [node(row - 1, left, right)], [node(row, left, right)]
    for other, (wider, narrower) in [(row + 1, (tails, heads)), (row - 1, (heads, tails))]:
        layer = np.minimum(row, other)
        for column, inner, width in [
            (left, (left + 1, right), 1),
            (right - 1, (left, right - 1), 2),
        ]:
            more = field[row, column] > field[other.clip(0, m - 1), column]
            moves = more & (right - left >= width)
            wider.append(node(layer, left, right)[moves])
            narrower.append(node(layer, *inner)[moves])
    # Nodes are numbered after the bixels' equations; the source and the sink become -1.
    keys, ends = np.unique(np.concatenate([*tails, *heads]), return_inverse=True)
    tail, head = np.where(ends > 0, ends - 1 + m * n, -1).reshape(2, -1)

    rows, arcs, spans = m * n + len(keys) - 1, np.arange(len(tail)), np.flatnonzero(left < right)
    i, j = np.divmod(np.arange(m * n), n)

    def steps(
        row: Array, left: Array, right: Array, columns: Array
    ) -> list[tuple[Array, Array, int]]:
        return [
            (row * n + left, columns, 1),
            (np.where(right < n, row * n + right, -1), columns, -1),
        ]

    delivered = steps(row[spans], left[spans], right[spans], spans)
    return Model(
        assemble((rows, len(arcs)), (tail, arcs, -1), (head, arcs, 1), *delivered),
        assemble((rows, m * n), *steps(i, j, j + 1, np.arange(m * n))),
        (tail < 0).astype(np.int64),
        lambda x: _paths(x, tail, head, np.column_stack([left, right])),
    )


def _paths(flow: Ints, tail: Array, head: Array, spans: Array) -> Segments:
    """Split a flow into paths, each following the heaviest arcs."""
    left_over = {int(arc): int(flow[arc]) for arc in np.flatnonzero(flow)}
    leaving = defaultdict(list)
    for arc in left_over:
        leaving[tail[arc]].append(arc)
    weights, paths = [], []
    while any(left_over[arc] for arc in leaving[-1]):
        path = [max(leaving[-1], key=left_over.__getitem__)]
        while head[path[-1]] >= 0:
            path.append(max(leaving[head[path[-1]]], key=left_over.__getitem__))
        weight = min(left_over[arc] for arc in path)
        for arc in path:
            left_over[arc] -= weight
        leaves = spans[[arc for arc in path if arc < len(spans)]]
        if leaves.any():
            weights.append(weight)
            paths.append(leaves)
    positions = np.array(paths, np.int32)
    return np.array(weights, np.int64), positions[..., 0].copy(), positions[..., 1].copy()
