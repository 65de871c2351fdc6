"""Potentials in a sparse network of unit resistors, whose node 0 is grounded.

Idea: eliminate a node of low degree by joining each two of its neighbours (the star-mesh rule).
The networks here are chains with some links between them, so little is filled in. Conductances are
only added, multiplied and divided, so nothing cancels.
Invariant: the lists of the remaining nodes describe an equivalent network, with no edge twice.
Cost: about O(edges) for such networks; the square of its degree for each node in general.
"""

from typing import NamedTuple

import numpy as np

from ..support.jit import Array, Reals, helper, kernel


class _Lists(NamedTuple):
    """Each node's neighbours: a stretch of `nodes` and `weights`, which moves when it is full."""

    start: Array
    degree: Array
    size: Array
    place: Array  # Scratch: where a neighbour is in the list under change, or -1.
    nodes: Array
    weights: Reals


@helper
def _merge_repeats(lists: _Lists, v: int) -> None:
    start, degree, _, place, nodes, weights = lists
    first = stop = start[v]
    for at in range(first, first + degree[v]):
        u = nodes[at]
        if place[u] >= first:
            weights[place[u]] += weights[at]
        else:
            place[u], nodes[stop], weights[stop] = stop, u, weights[at]
            stop += 1
    degree[v] = stop - first


@helper
def _join(lists: _Lists, u: int, v: int, share: float, used: int) -> int:
    """Replace v in u's list by `share` of each of v's other edges; return the pool's new end."""
    start, degree, size, place, nodes, weights = lists
    first, stop = start[u], start[u] + degree[u] - 1
    if degree[u] + degree[v] - 2 > size[u]:
        for k in range(degree[u]):
            nodes[used + k], weights[used + k] = nodes[first + k], weights[first + k]
        size[u] = 2 * (degree[u] + degree[v])
        start[u], first, stop, used = used, used, used + degree[u] - 1, used + size[u]
    for at in range(first, stop + 1):
        place[nodes[at]] = at
    hole = place[v]
    nodes[hole], weights[hole], place[nodes[stop]] = nodes[stop], weights[stop], hole
    for at in range(start[v], start[v] + degree[v]):
        other = nodes[at]
        if first <= place[other] < stop and nodes[place[other]] == other:
            weights[place[other]] += share * weights[at]
        elif other != u:
            nodes[stop], weights[stop] = other, share * weights[at]
            stop += 1
    degree[u] = stop - first
    return used


@kernel
def _grown(pool: Array, used: int, size: int) -> Array:
    larger = np.empty(size, pool.dtype)
    for at in range(used):
        larger[at] = pool[at]
    return larger


@kernel
def solve_potentials(ends: Array, leak: Reals, values: Reals) -> None:
    """Turn `values` from the current fed into each node into its potential.

    Row e of `ends` holds the two different nodes of a resistor. `leak` is each node's positive
    conductance to ground, and is used up.
    """
    count = len(values)
    start, degree = np.empty(count, np.int64), np.zeros(count, np.int64)
    size, place = np.zeros(count, np.int64), np.full(count, -1, np.int64)
    for e in range(len(ends)):
        size[ends[e, 0]] += 1
        size[ends[e, 1]] += 1
    used = 0
    for v in range(count):
        start[v], used = used, used + size[v]
    nodes, weights = np.empty(4 * used + 64, np.uint32), np.empty(4 * used + 64)
    for e in range(len(ends)):
        for side in range(2):
            v, u = ends[e, side], ends[e, 1 - side]
            if u == 0:
                leak[v] += 1
            elif v != 0:
                nodes[start[v] + degree[v]], weights[start[v] + degree[v]] = u, 1.0
                degree[v] += 1
    lists = _Lists(start, degree, size, place, nodes, weights)
    order = np.empty(count, np.int64)
    for v in range(count):
        _merge_repeats(lists, v)
        order[v] = v

    done, max_degree = 1, 2
    while done < count:
        least = count
        for k in range(done, count):
            v = order[k]
            if degree[v] > max_degree:
                least = min(least, degree[v])
                continue
            order[k], order[done], done = order[done], v, done + 1
            first, stop, needed = start[v], start[v] + degree[v], used
            grounded = total = leak[v]
            for at in range(first, stop):
                total += weights[at]
                needed += 2 * (degree[nodes[at]] + degree[v])
            if needed > len(nodes):
                nodes, weights = _grown(nodes, used, 2 * needed), _grown(weights, used, 2 * needed)
                lists = _Lists(start, degree, size, place, nodes, weights)
            leak[v] = total
            for at in range(first, stop):
                u, share = nodes[at], weights[at] / total
                leak[u] += share * grounded
                values[u] += share * values[v]
                used = _join(lists, u, v, share, used)
        max_degree = max(max_degree, least + least // 4)

    values[0] = 0.0
    for k in range(count - 1, 0, -1):
        v = order[k]
        for at in range(start[v], start[v] + degree[v]):
            values[v] += weights[at] * values[nodes[at]]
        values[v] /= leak[v]
