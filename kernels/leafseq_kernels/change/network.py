"""The timing model as a residual network, and Dijkstra's search on it.

Idea: each inequality x[v] <= x[u] + w is an arc u -> v, whose slack is x[u] + w - x[v]. Node
2 * (j * m + i) opens bixel (i, j) and the next node closes it; searches advance on a front of one
column, so columns are what lies together in memory. Arcs are implicit: a node has one in each of
four directions, whose cost is 0, and one across to the other node of its bixel.
Invariant: no arc with spare capacity has negative slack.
Cost: O(1) for each node that a search reaches if the slacks are small, else O(log mn).
"""

from typing import NamedTuple

import numpy as np

from ..support.constraints import ICC, ICC_TGC
from ..support.heap import pop, push
from ..support.jit import Array, Ints, helper, inline, kernel

BACK, ON, UP, DOWN, ACROSS = range(5)
UNLIMITED = 2**30

# Columns of `nodes`. COST is that of the arc across. Bit d of ARCS says that the arc in direction d
# has capacity, and bit 4 + d that the arc coming in from there has. DISTANCE is `far` outside a
# search.
TIME, COST, ARCS, DISTANCE = range(4)
FLOW, LOW, WANTED, HIGH = range(4)  # Columns of `bixels`.

_BUCKETS = 64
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


@kernel
def build(field: Ints, delta: Ints, constraint: int, opens: Ints, network: Network) -> None:
    """Fill in the zeroed network of the exact field, with no flow yet."""
    m, n = field.shape
    nodes, bixels = network.nodes, network.bixels
    for j in range(n):
        for i in range(m):
            cell, value = j * m + i, field[i, j]
            own_delta = delta[i, j] if delta.size > 1 else delta[0, 0]
            bixels[cell, LOW], bixels[cell, HIGH] = max(0, value - own_delta), value + own_delta
            bixels[cell, WANTED] = value
            price_across(nodes, bixels, cell)
            for closing in range(2):
                node = 2 * cell + closing
                nodes[node, TIME], nodes[node, DISTANCE] = (
                    opens[i, j] + closing * value,
                    network.far,
                )
                if j > 0:
                    add_capacity(network, node, BACK, UNLIMITED)
                for direction in range(UP + int(i == 0), DOWN + int(i < m - 1)):
                    other = field[i + 2 * (direction - UP) - 1, j]
                    tied = value >= other if closing else value <= other
                    if (constraint == ICC and closing) or (constraint == ICC_TGC and tied):
                        add_capacity(network, node, direction, UNLIMITED)


@kernel
def explore(
    network: Network, search: Search, sources: int, reach: int, way: int, to_zero: bool
) -> tuple[int, int]:
    """Settle the nodes within `reach` of ``seen[:sources]``, whose distances are set.

    `way` is 1 along the arcs and -1 against them. With `to_zero`, the reach shrinks until no node
    that moves by the reach less its distance would pass time 0. Return the reach, and how many
    nodes are in `order`; all others are far again.
    """
    nodes, _, _, m, flip, far = network
    order, seen, links, heap = search
    buckets = np.full(_BUCKETS, -1)  # Distances just above the level; the heap holds the rest.
    filed = size = head = tail = level = waiting = 0
    count = sources
    while level <= reach:
        for entry in range(filed, count):
            distance = int(nodes[seen[entry], DISTANCE])
            if level + _BUCKETS <= distance <= reach:
                size = push(heap, size, distance, int(seen[entry]))
            elif distance <= reach and (level < distance or entry < sources):
                links[entry], buckets[distance % _BUCKETS] = buckets[distance % _BUCKETS], entry
                waiting += 1
        filed, nearest = count, heap[0, 0] if size else far
        while waiting and buckets[level % _BUCKETS] < 0 and level < nearest:
            level += 1
        level = level if waiting else nearest
        if level > reach:
            break
        entry, buckets[level % _BUCKETS] = buckets[level % _BUCKETS], -1
        while entry >= 0 or (size and heap[0, 0] == level):
            if entry >= 0:
                node, entry, waiting = int(seen[entry]), links[entry], waiting - 1
            else:
                node, size = heap[0, 1], pop(heap, size)
            if nodes[node, DISTANCE] == level and not nodes[node, ARCS] & _QUEUED:
                nodes[node, ARCS] |= _QUEUED
                order[tail], tail = node, tail + 1
        while head < tail:
            node, head = int(order[np.uint64(head)]), head + 1
            at = np.uint64(node)
            here, arcs = (
                level + way * int(nodes[at, TIME]),
                nodes[at, ARCS] >> (2 - 2 * way) & 15 | 16,
            )
            reach = min(reach, here) if to_zero else reach
            cost = int(nodes[np.uint64(node ^ int(way < 0)), COST])
            for direction in range(5):
                if arcs >> direction & 1:
                    other = np.uint64(neighbour(node, direction, m, flip))
                    found = (
                        here - way * int(nodes[other, TIME]) + (cost if direction == ACROSS else 0)
                    )
                    if found < nodes[other, DISTANCE]:
                        nodes[other, DISTANCE] = found
                        order[np.uint64(tail)] = seen[np.uint64(count)] = other
                        tail, count = tail + int(found == level), count + int(found != level)
    for entry in range(count):
        nodes[seen[entry], ARCS] &= _QUEUED - 1
        if nodes[seen[entry], DISTANCE] > reach:
            nodes[seen[entry], DISTANCE] = far
    return reach, tail
