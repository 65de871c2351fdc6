"""Least total change under any sweep constraint, as a minimum-cost circulation (Theorems 5 and 10).

Idea: start from the exact field and pull the end of the delivery earlier. A search of the network
(network.py) finds the nodes that must follow it, and how far all can go before a chain of tight
arcs reaches time 0. Flow sent along that chain frees one of its bixels to change, and raises the
price of time by one. Nodes that were dragged along make later searches long, so whenever that pays,
all nodes are cleared out of the end's way: moved as early as they can go.
Invariant: the times are optimal for the current end. At last they are made the latest such times
that are no later than the exact field's, so the answer does not depend on the way there.
Cost: at most O(mn log mn) for each price, whatever the size of the entries; O(mn) memory.
"""

from typing import NamedTuple

import numpy as np

from ..support.constraints import ICC
from ..support.jit import Array, Ints, helper, inline, kernel
from ..support.lanes import get
from ..timing.longest_path import record_times
from . import aim
from .network import (
    ACROSS,
    ARCS,
    BUCKETS,
    COST,
    DISTANCE,
    FLOW,
    TIME,
    UNLIMITED,
    Network,
    Search,
    add_capacity,
    build,
    explore,
    neighbour,
    price_across,
)

BYTES_PER_BIXEL = 400

TOO_WIDE, UNFINISHED = -1, -2
"""In place of a field's change: its times need int64, which ends the work; or it was stopped."""

_LEAST_WORK = 2**21  # Nodes that are settled before a stop is heeded.
# Entries of `counters`. The last three count from the latest clearing.
_END, _PRICE, _CLEARINGS, _SEARCHES, _SETTLED, _LATEST = range(6)


class State(NamedTuple):
    pinned: Array  # [i, side]: flow holds the row's first node at 0, or its last at the end.
    rank: Array  # [node]: its place in the latest search, and UNLIMITED otherwise.
    counters: Ints


@inline
def _opposite(direction: int) -> int:
    return int(direction) ^ int(direction < ACROSS)


@inline
def _tight_arc(network: Network, rank: Array, node: int) -> int:
    """Return the first direction from which a tight arc comes in from a lower rank, or -1."""
    nodes = network.nodes
    arcs = get(nodes, 4 * node + ARCS) >> 4 | 1 << ACROSS
    for direction in range(ACROSS + 1):
        if arcs >> direction & 1:
            source = neighbour(node, direction, network.m, network.flip)
            cost = get(nodes, 4 * source + COST) * (direction == ACROSS)
            tight = get(nodes, 4 * source + TIME) + cost == get(nodes, 4 * node + TIME)
            if tight and get(rank, source) < get(rank, node):
                return direction
    return -1


@helper
def _send(network: Network, state: State, path: Array, row: int) -> int:
    """Send all that fits from the end to a row's start on tight arcs, in the last search's order.

    The walk goes backwards from the start; `path` holds its directions. Dead ends lose their rank.
    """
    nodes, _, bixels, m, flip, _ = network
    pinned, rank, counters = state
    sent = depth = 0
    node, last_column = 2 * row, len(nodes) - 2 * m
    while True:
        if nodes[node, TIME] == counters[_END] and node >= last_column and node & 1:
            pinned[row, 0] = pinned[(node - last_column) >> 1, 1] = True
            for step in range(depth - 1, -1, -1):
                forward = _opposite(path[step])
                ahead = neighbour(node, forward, m, flip)
                if forward == ACROSS:
                    bixels[node >> 1, FLOW] += 2 * (node & 1) - 1
                    price_across(nodes, bixels, node >> 1)
                else:
                    add_capacity(network, node, forward, -1)
                    add_capacity(network, ahead, forward ^ 1, 1)
                node = ahead
            sent, depth = sent + 1, 0
            continue
        direction = _tight_arc(network, rank, node)
        if direction >= 0:
            path[depth] = direction
            node, depth = neighbour(node, direction, m, flip), depth + 1
        else:
            rank[node] = UNLIMITED
            if depth == 0:
                return sent
            depth -= 1
            node = neighbour(node, _opposite(path[depth]), m, flip)


@inline
def _reset(state: State, end: int) -> None:
    pinned, rank, counters = state
    for i in range(len(pinned)):
        pinned[i, 0] = pinned[i, 1] = False
    for node in range(len(rank)):
        rank[node] = UNLIMITED
    for k in range(len(counters)):
        counters[k] = end if k == _END else 0


@inline
def _shorten(
    network: Network, search: Search, state: State, max_time: int, bends: Ints, stop: Array
) -> None:
    """Move the end to `max_time`."""
    nodes, m, far = network.nodes, network.m, network.far
    (order, seen, path, _, _), (pinned, rank, counters) = search, state
    work = 0
    while counters[_END] > max_time and not (work > _LEAST_WORK and stop[0]):
        # Clear when one more search would cost more than the mean, the clearing included.
        # The first is the dearest, since `_finish` then has to undo it.
        cost = len(nodes) * (1 if counters[_CLEARINGS] else 4)
        clearing = counters[_LATEST] * counters[_SEARCHES] > counters[_SETTLED] + cost
        end, sources = counters[_END], 0
        for i in range(m):
            first, last = 2 * i, len(nodes) - 2 * (m - i) + 1
            if clearing:
                seen[sources], nodes[first, DISTANCE], sources = (
                    first,
                    nodes[first, TIME],
                    sources + 1,
                )
            if pinned[i, 1] or not clearing:
                seen[sources], nodes[last, DISTANCE], sources = (
                    last,
                    end - nodes[last, TIME],
                    sources + 1,
                )
        reach, way = (far - 1, -1) if clearing else (end - max_time, 1)
        step, settled = explore(network, search, sources, reach, way, not clearing)
        for k in range(settled):
            node = np.uint32(get(order, k))
            nodes[node, TIME] -= nodes[node, DISTANCE] if clearing else step - nodes[node, DISTANCE]
            nodes[node, DISTANCE], rank[node] = far, UNLIMITED if clearing else k
        work += settled + m
        if clearing:
            counters[_CLEARINGS] += 1
            counters[_SEARCHES] = counters[_SETTLED] = 0
            continue
        counters[_END], counters[_LATEST] = end - step, settled
        counters[_SEARCHES] += 1
        counters[_SETTLED] += settled
        if len(bends):
            bends[end - step - max_time] += counters[_PRICE]
            bends[end - max_time] -= counters[_PRICE]
        for i in range(m if end - step > max_time else 0):
            if nodes[2 * i, TIME] == 0 and rank[2 * i] < UNLIMITED:
                counters[_PRICE] += _send(network, state, path, i)
        for k in range(settled):
            rank[np.uint32(order[k])] = UNLIMITED


@inline
def _finish(network: Network, search: Search, state: State, opens: Ints, closes: Ints) -> None:
    """Of the optimal times no later than the exact field's, put the latest's field in `closes`."""
    nodes, (m, n), cleared = network.nodes, opens.shape, state.counters[_CLEARINGS] > 0
    for j in range(n if cleared else 0):
        for i in range(m):
            for closing in range(2):
                node = 2 * (j * m + i) + closing
                latest = min(closes[i, j] if closing else opens[i, j], state.counters[_END])
                latest = 0 if node == 2 * i and state.pinned[i, 0] else latest
                nodes[node, DISTANCE], search.seen[node] = latest - nodes[node, TIME], node
    if cleared:
        explore(network, search, len(nodes), network.far - 1, 1, False)
    for j in range(n):
        for i in range(m):
            node = 2 * (j * m + i)
            later = nodes[node + 1, DISTANCE] - nodes[node, DISTANCE]
            closes[i, j] = nodes[node + 1, TIME] - nodes[node, TIME] + cleared * later


@kernel
def descend(
    stack: Ints, deltas: Ints, constraint: int, max_time: int, bends: Ints, like: Array, stop: Array
) -> tuple[Ints, Ints]:
    """As `flatten_peaks`, with times held in the dtype of `like`: int32 or int64.

    Setting ``stop[0]`` ends a long descent with a field that is legal, but still too slow.
    """
    count, m, n = stack.shape
    matrices, figures = np.empty((count, m, n), np.int64), np.empty((count, 2), np.int64)
    size, far = 2 * m * n, 1 << (8 * like.itemsize - 2)
    nodes, bixels = np.empty((size, 4), like.dtype), np.empty((m * n, 4), like.dtype)
    network = Network(nodes, np.empty((size, 4), np.int32), bixels, m, int(constraint == ICC), far)
    order, rank = np.empty(size + 1, np.int32), np.empty(size, np.int32)
    seen, links = np.empty(6 * size + 1, np.int32), np.empty(6 * size + 1, np.int32)
    heap, buckets = np.empty((6 * size, 2), np.int64), np.empty(BUCKETS, np.int64)
    search = Search(order, seen, links, heap, buckets)
    state = State(np.empty((m, 2), np.int32), rank, np.empty(6, np.int64))
    front, opens = np.empty((2, m, 1), np.int64), np.empty((m, n), np.int64)
    for f in range(count):
        field, delta, closes = stack[f], deltas[f % len(deltas)], matrices[f]
        time = figures[f, aim.TIME] = aim.aim(field, delta, constraint, max_time, bends, front)
        figures[f, aim.CHANGE] = 0
        if 0 <= max_time < time:
            continue
        end = record_times(field, None, constraint, front, opens, closes)
        widest = 0
        for at in range(delta.size):
            widest = max(widest, get(delta, at))
        if end + widest >= far // 4:
            figures[f, aim.CHANGE] = TOO_WIDE
            break
        build(field, delta, constraint, opens, network)
        figures[f, aim.TIME] = min(time, end)
        _reset(state, end)
        _shorten(network, search, state, time, bends, stop)
        _finish(network, search, state, opens, closes)
        done = state.counters[_END] <= time
        figures[f, aim.CHANGE] = aim.total_change(field, closes) if done else UNFINISHED
    return matrices, figures
