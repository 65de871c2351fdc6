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

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..support.constraints import ICC
from ..support.jit import Array, Ints, helper, inline, kernel
from ..timing.longest_path import timing
from .network import (
    ACROSS,
    ARCS,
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

_NODES_PER_SLICE = 2**21
# Entries of `counters`. The last three count from the latest clearing.
_END, _PRICE, _CLEARINGS, _SEARCHES, _SETTLED, _LATEST = range(6)


class State(NamedTuple):
    pinned: Array  # [i, side]: flow holds the row's first node at 0, or its last at the end.
    rank: Array  # [node]: its place in the latest search, and UNLIMITED otherwise.
    counters: Ints


def descend(
    field: Ints,
    delta: Ints,
    constraint: int,
    max_time: int,
    bends: Ints,
    go_on: Callable[[], object] = object,
) -> tuple[Ints, bool]:
    """Return the closest field within a feasible `max_time`. `bends` is as in `flatten_peaks`.

    This is plain Python, so that Ctrl-C gets through between slices of the work. If `go_on` says
    no, a field within the time comes back that may not be the closest; the flag is then false.
    """
    (m, n), count = field.shape, 2 * field.size
    opens, closes = timing(field, np.zeros((1, 1), np.int64), constraint)
    end = max(closes[:, -1].tolist())
    widest = delta.item() if delta.size == 1 else int(delta.max())
    kind, far = (np.int32, 2**30) if end + widest < 2**28 else (np.int64, 2**62)
    nodes, bixels = np.zeros((count, 4), kind), np.zeros((m * n, 4), kind)
    spare = np.zeros((count, 4), np.int32)
    network = Network(nodes, spare, bixels, m, int(constraint == ICC), far)
    build(field, delta, constraint, opens, network)
    order, filed = np.empty(count + 1, np.int32), np.empty((2, 6 * count + 1), np.int32)
    search = Search(order, filed[0], filed[1], np.empty((6 * count, 2), np.int64))
    state = State(np.zeros((m, 2), np.bool_), np.empty(count, np.int32), np.zeros(6, np.int64))
    state.rank.fill(UNLIMITED)
    state.counters[_END] = end
    while not (done := _work(network, search, state, max_time, bends, opens, closes)) and go_on():
        pass
    if not done:  # The lesser of two timings is legal.
        _finish(network, search, state, opens, closes)
        after, remaining = timing(field[:, ::-1].copy(), delta[:, ::-1].copy(), constraint)
        opens = np.minimum(opens, max_time - remaining[:, ::-1])
        closes = np.minimum(closes, max_time - after[:, ::-1])
    return closes - opens, done


@inline
def _opposite(direction: int) -> int:
    return int(direction) ^ int(direction < ACROSS)


@helper
def _send(network: Network, state: State, path: Array, row: int) -> int:
    """Send all that fits from the end to a row's start on tight arcs, in the last search's order.

    The walk goes backwards from the start; `path` holds its directions. Dead ends lose their rank.
    """
    nodes, _, bixels, m, flip, _ = network
    pinned, rank, counters = state
    sent = depth = direction = 0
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
            sent, depth, direction = sent + 1, 0, 0
        elif direction <= ACROSS:
            source = neighbour(node, direction, m, flip)
            tight = False
            if direction == ACROSS or nodes[node, ARCS] >> (4 + direction) & 1:
                cost = nodes[source, COST] if direction == ACROSS else 0
                tight = (
                    rank[source] < rank[node] and nodes[node, TIME] == nodes[source, TIME] + cost
                )
            if tight:
                path[depth] = direction
                node, depth, direction = source, depth + 1, 0
            else:
                direction += 1
        else:
            rank[node] = UNLIMITED
            if depth == 0:
                return sent
            depth -= 1
            node, direction = neighbour(node, _opposite(path[depth]), m, flip), int(path[depth]) + 1


@inline
def _shorten(network: Network, search: Search, state: State, max_time: int, bends: Ints) -> None:
    """Move the end towards `max_time` for one slice of work."""
    nodes, m, far = network.nodes, network.m, network.far
    (order, seen, path, _), (pinned, rank, counters) = search, state
    work = 0
    while counters[_END] > max_time and work < _NODES_PER_SLICE:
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
            node = np.uint32(order[k])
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


@kernel
def _finish(network: Network, search: Search, state: State, opens: Ints, closes: Ints) -> None:
    """Overwrite the exact field's times with the latest optimal ones that are no later."""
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
            opens[i, j] = nodes[node, TIME] + cleared * nodes[node, DISTANCE]
            closes[i, j] = nodes[node + 1, TIME] + cleared * nodes[node + 1, DISTANCE]


@kernel
def _work(
    network: Network,
    search: Search,
    state: State,
    max_time: int,
    bends: Ints,
    opens: Ints,
    closes: Ints,
) -> bool:
    """Do one slice and, if that was the last, finish: most fields then take a single call."""
    _shorten(network, search, state, max_time, bends)
    done = bool(state.counters[_END] <= max_time)
    if done:
        _finish(network, search, state, opens, closes)
    return done
