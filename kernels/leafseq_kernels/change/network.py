"""The timing model as a residual network, and Dijkstra's search on it.

Idea: each inequality x[v] <= x[u] + w is an arc u -> v, whose slack is x[u] + w - x[v]. Node
2 * (j * m + i) opens bixel (i, j) and the next node closes it; searches advance on a front of one
column, so columns are what lies together in memory. Arcs are implicit: a node has one in each of
four directions, whose cost is 0, and one across to the other node of its bixel.
Invariant: no arc with spare capacity has negative slack.
Cost: O(1) for each node that a search reaches if the slacks are small, else O(log mn).
"""

from typing import NamedTuple

from ..support.constraints import ICC, ICC_TGC
from ..support.heap import pop, push
from ..support.jit import Array, Ints, helper, inline
from ..support.lanes import get, put

BACK, ON, UP, DOWN, ACROSS = range(5)
UNLIMITED = 2**30

# Columns of `nodes`. COST is that of the arc across. Bit d of ARCS says that the arc in direction d
# has capacity, and bit 4 + d that the arc coming in from there has. DISTANCE is `far` outside a
# search.
TIME, COST, ARCS, DISTANCE = range(4)
FLOW, LOW, WANTED, HIGH = range(4)  # Columns of `bixels`.

BUCKETS = 64
_PATTERNED = 4096  # Nodes. In smaller searches, a branch is mispredicted too often to pay.
_QUEUED = 256  # A mark in ARCS, against a node that is twice in one bucket.


class Network(NamedTuple):
    nodes: Array  # int32 if the times allow it, else int64.
    spare: Array  # [node, direction]: capacity left.
    bixels: Array
    m: int
    flip: int  # 1 if arcs between rows join an opening to a closing, as under ICC.
    far: int


class Search(NamedTuple):
    order: Array  # The nodes that a search has settled, nearest first.
    seen: Array  # Nodes that were given a distance, some more than once.
    links: Array  # [entry of seen]: the one before it in its bucket.
    heap: Ints
    buckets: Ints  # The last entry of each distance just above the level; the heap holds the rest.


@inline
def neighbour(node: int, direction: int, m: int, flip: int) -> int:
    if direction == ACROSS:
        return node ^ 1
    if direction < UP:
        return node + (4 * direction - 2) * m
    return (node + 4 * direction - 10) ^ flip


@helper
def price_across(nodes: Array, bixels: Array, bixel: int) -> None:
    """Flow pushes a bixel's exposure off its wanted value, and more flow holds it at a limit."""
    for closing in range(2):
        flow = bixels[bixel, FLOW] + closing
        exposure = bixels[bixel, WANTED - int(flow > 1) + int(flow < 0)]
        nodes[2 * bixel + closing, COST] = exposure * (1 - 2 * closing)


@helper
def add_capacity(network: Network, node: int, direction: int, amount: int) -> None:
    nodes, spare = network.nodes, network.spare
    if (spare[node, direction] > 0) != (spare[node, direction] + amount > 0):
        nodes[node, ARCS] ^= 1 << direction
        nodes[neighbour(node, direction, network.m, network.flip), ARCS] ^= 16 << (direction ^ 1)
    spare[node, direction] += amount


@helper
def build(field: Ints, delta: Ints, constraint: int, opens: Ints, network: Network) -> None:
    """Fill in the network of the exact field, with no flow yet."""
    m, n = field.shape
    nodes, bixels = network.nodes, network.bixels
    for j in range(n):
        for i in range(m):
            cell, value = j * m + i, field[i, j]
            own_delta = delta[i, j] if delta.size > 1 else delta[0, 0]
            put(bixels, 4 * cell + FLOW, 0)
            put(bixels, 4 * cell + LOW, max(0, value - own_delta))
            put(bixels, 4 * cell + WANTED, value)
            put(bixels, 4 * cell + HIGH, value + own_delta)
            for closing in range(2):
                # Bits as in ARCS. Arcs lead back along the row, and out of a closing under ICC.
                arcs = int(j > 0) << BACK | int(j < n - 1) << 4 + ON
                for direction in range(UP, DOWN + 1):
                    k = i + 2 * (direction - UP) - 1
                    if 0 <= k < m and constraint == ICC:
                        arcs |= (1 if closing else 16) << direction
                    elif 0 <= k < m and constraint == ICC_TGC:
                        rise = (field[k, j] - value) * (1 - 2 * closing)
                        arcs |= (int(rise >= 0) + 16 * int(rise <= 0)) << direction
                at = 4 * (2 * cell + closing)
                put(nodes, at + TIME, opens[i, j] + closing * value)
                put(nodes, at + COST, value * (1 - 2 * closing))
                put(nodes, at + ARCS, arcs)
                put(nodes, at + DISTANCE, network.far)
                for direction in range(ACROSS):
                    put(network.spare, at + direction, UNLIMITED * (arcs >> direction & 1))


@helper
def explore(
    network: Network, search: Search, sources: int, reach: int, way: int, to_zero: bool
) -> tuple[int, int]:
    """Settle the nodes within `reach` of ``seen[:sources]``, whose distances are set.

    `way` is 1 along the arcs and -1 against them. With `to_zero`, the reach shrinks until no node
    that moves by the reach less its distance would pass time 0. Return the reach, and how many
    nodes are in `order`; all others are far again.
    """
    nodes, _, _, m, flip, far = network
    order, seen, links, heap, buckets = search
    for k in range(BUCKETS):
        buckets[k] = -1
    filed = size = head = tail = level = waiting = 0
    count = sources
    while level <= reach:
        for entry in range(filed, count):
            distance = int(nodes[seen[entry], DISTANCE])
            if level + BUCKETS <= distance <= reach:
                size = push(heap, size, distance, int(seen[entry]))
            elif distance <= reach and (level < distance or entry < sources):
                links[entry], buckets[distance % BUCKETS] = buckets[distance % BUCKETS], entry
                waiting += 1
        filed, nearest = count, heap[0, 0] if size else far
        while waiting and buckets[level % BUCKETS] < 0 and level < nearest:
            level += 1
        level = level if waiting else nearest
        if level > reach:
            break
        entry, buckets[level % BUCKETS] = buckets[level % BUCKETS], -1
        while entry >= 0 or (size and heap[0, 0] == level):
            if entry >= 0:
                node, entry, waiting = int(seen[entry]), links[entry], waiting - 1
            else:
                node, size = heap[0, 1], pop(heap, size)
            if nodes[node, DISTANCE] == level and not nodes[node, ARCS] & _QUEUED:
                nodes[node, ARCS] |= _QUEUED
                order[tail], tail = node, tail + 1
        while head < tail:
            node, head = int(get(order, head)), head + 1
            here = level + way * int(get(nodes, 4 * node + TIME))
            arcs = get(nodes, 4 * node + ARCS) >> (2 - 2 * way) & 15 | 16
            reach = min(reach, here) if to_zero else reach
            cost = int(get(nodes, 4 * (node ^ int(way < 0)) + COST))
            for direction in range(5):
                if not arcs >> direction & 1:
                    continue
                other = neighbour(node, direction, m, flip)
                found = here - way * int(get(nodes, 4 * other + TIME))
                found += cost * (direction == ACROSS)
                known = int(get(nodes, 4 * other + DISTANCE))
                if len(nodes) < _PATTERNED or found < known:
                    put(nodes, 4 * other + DISTANCE, min(found, known))
                    put(order, tail, other)
                    put(seen, count, other)
                    tail += int(found < known) & int(found == level)
                    count += int(found < known) & int(found != level)
    for entry in range(count):
        nodes[seen[entry], ARCS] &= _QUEUED - 1
        if nodes[seen[entry], DISTANCE] > reach:
            nodes[seen[entry], DISTANCE] = far
    return reach, tail
