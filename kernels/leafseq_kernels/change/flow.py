"""Least total change under any sweep constraint, as a minimum-cost circulation (Theorems 5 and 10).

Idea: the nodes are the bixels' opening and closing times, and each inequality x[v] <= x[u] + w is
an arc u -> v. Start from the exact field and pull the end of the delivery earlier. Dijkstra's
search finds the nodes that must follow it, and how far all can go before a chain of tight arcs
reaches time 0. Flow sent along that chain frees one of its bixels to change, and raises the price
of time by one.
Invariant: no arc with spare capacity is violated, so the times are optimal for the current end.
Cost: O(mn log mn) for each price, whatever the size of the entries; O(mn) memory.

Node 2 * (i * n + j) opens bixel (i, j) and the next node closes it. Arcs are implicit: a node has
one in each of four directions, whose cost is 0, and one across to the other node of its bixel.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..support.constraints import ICC, ICC_TGC
from ..support.heap import pop, push
from ..support.jit import Array, Ints, helper, kernel
from ..timing.longest_path import timing

BYTES_PER_BIXEL = 300

_BACK, _ON, _UP, _DOWN, _ACROSS = range(5)
_UNLIMITED = 2**30
_NODES_PER_SLICE = 2**21
_FLOW, _LOW, _WANTED, _HIGH = range(4)  # Columns of `bixels`.


class Network(NamedTuple):
    times: Ints
    spare: Array  # [node, direction]: capacity left.
    bixels: Ints
    n: int
    constraint: int


class Search(NamedTuple):
    slack: Ints  # How far the end can move before a node must follow.
    rank: Array  # The order in which nodes were settled.
    queue: Array
    heap: Ints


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
    opens, closes = timing(field, np.zeros((1, 1), np.int64), constraint)
    network = Network(*_build(field, delta, constraint, opens, closes), field.shape[1], constraint)
    end, price = int(closes[:, -1].max()), 0
    while end > max_time:
        end, price = _shorten(network, end, price, max_time, bends)
        if not go_on():
            break
    opens, closes = (
        network.times[::2].reshape(field.shape),
        network.times[1::2].reshape(field.shape),
    )
    if end > max_time:  # The lesser of two legal timings is legal.
        after, remaining = timing(field[:, ::-1].copy(), delta[:, ::-1].copy(), constraint)
        opens = np.minimum(opens, max_time - remaining[:, ::-1])
        closes = np.minimum(closes, max_time - after[:, ::-1])
    return closes - opens, end <= max_time


@kernel
def _build(
    field: Ints, delta: Ints, constraint: int, opens: Ints, closes: Ints
) -> tuple[Ints, Array, Ints]:
    """Return the times, spare capacities and bixel table of the exact field, with no flow yet."""
    m, n = field.shape
    times = np.empty(2 * m * n, np.int64)
    spare = np.zeros((2 * m * n, 4), np.int32)
    bixels = np.zeros((m * n, 4), np.int64)
    for i in range(m):
        for j in range(n):
            cell, value = i * n + j, field[i, j]
            own_delta = delta[i, j] if delta.size > 1 else delta[0, 0]
            bixels[cell, _LOW], bixels[cell, _HIGH] = max(0, value - own_delta), value + own_delta
            bixels[cell, _WANTED] = value
            times[2 * cell], times[2 * cell + 1] = opens[i, j], closes[i, j]
            if j > 0:
                spare[2 * cell, _BACK] = spare[2 * cell + 1, _BACK] = _UNLIMITED
            for direction, k in ((_UP, i - 1), (_DOWN, i + 1)):
                if 0 <= k < m:
                    if constraint == ICC or (constraint == ICC_TGC and value >= field[k, j]):
                        spare[2 * cell + 1, direction] = _UNLIMITED
                    if constraint == ICC_TGC and value <= field[k, j]:
                        spare[2 * cell, direction] = _UNLIMITED
    return times, spare, bixels


@helper
def _neighbour(node: int, direction: int, n: int, constraint: int) -> int:
    if direction == _ACROSS:
        return node ^ 1
    if direction < _UP:
        return node + 4 * direction - 2
    return (node + (4 * direction - 10) * n) ^ int(constraint == ICC)


@helper
def _opposite(direction: int) -> int:
    return int(direction) ^ int(direction < _ACROSS)


@helper
def _cost_across(bixels: Ints, node: int) -> int:
    """Flow pushes a bixel's exposure off its wanted value, and more flow holds it at a limit."""
    closing = node & 1
    flow = bixels[node >> 1, _FLOW] + closing
    exposure = bixels[node >> 1, _WANTED - int(flow > 1) + int(flow < 0)]
    return int(exposure * (1 - 2 * closing))


@helper
def _search(network: Network, search: Search, end: int, reach: int) -> int:
    """Find each node's slack to the end, and return how far the end can move, at most `reach`."""
    times, spare, bixels, n, constraint = network
    slack, rank, queue, heap = search
    for each in range(len(slack)):
        slack[each], rank[each] = reach, _UNLIMITED
    size = settled = 0
    for last in range(2 * n - 1, len(times), 2 * n):
        if end - times[last] < reach:
            slack[last] = end - times[last]
            size = push(heap, size, slack[last], last)
    while size and heap[0, 0] <= reach:
        level, head, tail = heap[0, 0], 0, 0
        while size and heap[0, 0] == level:
            queue[tail] = heap[0, 1]
            tail += int(slack[heap[0, 1]] == level)
            size = pop(heap, size)
        while head < tail:
            node = np.uint32(queue[head])
            rank[node] = settled
            head, settled = head + 1, settled + 1
            here = level + times[node]
            reach = min(reach, here)
            for direction in range(5):
                if direction == _ACROSS or spare[node, direction] > 0:
                    other = np.uint32(_neighbour(int(node), direction, n, constraint))
                    found = here - times[other]
                    if direction == _ACROSS:
                        found += _cost_across(bixels, int(node))
                    if found < slack[other]:
                        slack[other] = found
                        if found == level:
                            queue[tail] = other
                            tail += 1
                        elif found <= reach:
                            size = push(heap, size, found, int(other))
    return reach


@helper
def _send(network: Network, search: Search, end: int, start: int) -> int:
    """Send all that fits from the end to `start` on tight arcs, in the order of the last search.

    The walk goes backwards from `start`; `path` holds its directions. Dead ends lose their rank.
    """
    times, spare, bixels, n, constraint = network
    rank, path = search.rank, search.queue
    sent = depth = direction = 0
    node = start
    while True:
        if times[node] == end and node % (2 * n) == 2 * n - 1:
            for step in range(depth - 1, -1, -1):
                forward = _opposite(path[step])
                ahead = _neighbour(node, forward, n, constraint)
                if forward == _ACROSS:
                    bixels[node >> 1, _FLOW] += 2 * (node & 1) - 1
                else:
                    spare[node, forward] -= 1
                    spare[ahead, forward ^ 1] += 1
                node = ahead
            sent, depth, direction = sent + 1, 0, 0
        elif direction <= _ACROSS:
            source = _neighbour(node, direction, n, constraint)
            tight = False
            if 0 <= source < len(times) and rank[source] < rank[node]:
                if direction == _ACROSS:
                    tight = times[node] == times[source] + _cost_across(bixels, source)
                else:
                    tight = times[node] == times[source] and spare[source, direction ^ 1] > 0
            if tight:
                path[depth] = direction
                node, depth, direction = source, depth + 1, 0
            else:
                direction += 1
        else:
            rank[node] = _UNLIMITED
            if depth == 0:
                return sent
            depth -= 1
            node, direction = (
                _neighbour(node, _opposite(path[depth]), n, constraint),
                int(path[depth]) + 1,
            )


@kernel
def _shorten(network: Network, end: int, price: int, max_time: int, bends: Ints) -> tuple[int, int]:
    """Move the end towards `max_time` for one slice of work; return the end and its price."""
    times, n = network.times, network.n
    nodes = len(times)
    slack, rank = np.empty(nodes, np.int64), np.empty(nodes, np.int32)
    queue, heap = np.empty(nodes + 1, np.int32), np.empty((5 * nodes, 2), np.int64)
    search = Search(slack, rank, queue, heap)
    for _ in range(1 + _NODES_PER_SLICE // nodes):
        step = _search(network, search, end, end - max_time)
        for node in range(nodes):
            times[node] -= max(0, step - slack[node])
        end -= step
        if len(bends):
            bends[end - max_time] += price
            bends[end + step - max_time] -= price
        if end == max_time:
            break
        for node in range(0, nodes, 2 * n):
            if times[node] == 0 and slack[node] <= step:
                price += _send(network, search, end, node)
    return end, price
