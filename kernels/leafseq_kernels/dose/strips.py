"""A dose matrix stored by voxel, in strips of neighbouring bixels, and the objective's gradient.

Idea: the bixels that reach a voxel lie side by side, so eight of them fit one vector of float32
with little padding. One pass then finds each voxel's dose and, only if that is out of bounds, adds
its pull to the gradient.
Matrices without such neighbours are stored in strips of one.
Invariant: a voxel's strips ascend, and hold each of its entries once.
Cost: O(nonzeros) a pass.
"""

from typing import NamedTuple

import numpy as np

from ..support.jit import Array, Ints, Reals, inline, kernel, lean_kernel
from ..support.lanes import fill, load, store, total, zeros
from ..support.vector_type import Vector

WIDE = 8


class Columns(NamedTuple):
    """Some voxels' rows in CSC form, and the columns to visit, in the order of their places."""

    data: Array
    indices: Array
    indptr: Array
    order: Ints
    places: Ints  # Of those columns, in the flat stack.


class Strips(NamedTuple):
    values: Array  # float32 [strip, lane]
    starts: Array  # uint32 [strip]: the place of its first bixel.
    first: Ints  # [voxel]: its first strip.


class Terms(NamedTuple):
    first: Ints  # [voxel]: its first row of the table.
    table: Reals  # [term, lower bound or upper bound or weight]


@kernel
def count_strips(columns: Columns, last: Ints, counts: Ints) -> None:
    """Count each voxel's entries and wide strips. `last` is the start of its latest strip."""
    _, indices, indptr, order, places = columns
    for c in range(len(order)):
        for k in range(indptr[order[c]], indptr[order[c] + 1]):
            v = indices[k]
            fresh = places[c] >= last[v] + WIDE
            last[v] = places[c] if fresh else last[v]
            counts[v, 0] += 1
            counts[v, 1] += int(fresh)


@kernel
def fill_strips(columns: Columns, strips: Strips, used: Ints, scale: float) -> None:
    """Add entries to zeroed strips. `used` counts each voxel's strips so far."""
    data, indices, indptr, order, places = columns
    values, starts, first = strips
    width = values.shape[1]
    for c in range(len(order)):
        for k in range(indptr[order[c]], indptr[order[c] + 1]):
            v = indices[k]
            if used[v] == 0 or width == 1 or places[c] >= starts[first[v] + used[v] - 1] + width:
                starts[first[v] + used[v]] = places[c]
                used[v] += 1
            strip = first[v] + used[v] - 1
            values[strip, places[c] - starts[strip]] += scale * data[k]


@lean_kernel
def scatter(data: Array, indices: Array, indptr: Array, amounts: Reals, out: Reals) -> None:
    """Add each line of a compressed matrix, times its amount, to `out`."""
    for line in range(len(amounts)):
        if amounts[line] != 0:
            for k in range(indptr[line], indptr[line + 1]):
                out[np.uint64(indices[np.uint64(k)])] += amounts[line] * data[np.uint64(k)]


@lean_kernel
def gather(data: Array, indices: Array, indptr: Array, amounts: Reals, out: Reals) -> None:
    """Set `out` to the product of each line of a compressed matrix with the amounts."""
    for line in range(len(out)):
        product = 0.0
        for k in range(indptr[line], indptr[line + 1]):
            product += amounts[np.uint64(indices[np.uint64(k)])] * data[np.uint64(k)]
        out[line] = product


@inline
def _pull(strips: Strips, v: int, force: float, gradient: Array, like: Vector) -> None:
    values, starts, first = strips
    factor, width = fill(like, force), len(like)
    for s in range(first[v], first[v + 1]):
        at = starts[np.uint64(s)]
        store(gradient, at, load(gradient, at, like) + factor * load(values, s * width, like))


@lean_kernel
def pull(strips: Strips, forces: Reals, gradient: Array) -> None:
    """Add the voxels' rows, each times its force, to a gradient as `evaluate` takes it."""
    for v in range(len(forces)):
        if forces[v] != 0 and strips.values.shape[1] == WIDE:
            _pull(strips, v, forces[v], gradient, zeros(gradient, WIDE))
        elif forces[v] != 0:
            _pull(strips, v, forces[v], gradient, zeros(gradient, 1))


@inline
def _pass(
    strips: Strips,
    terms: Terms,
    voxels: Ints,
    fluence: Array,
    out: tuple[Reals, Array],
    like: Vector,
) -> float:
    (values, starts, first), (dose, gradient) = strips, out
    width, objective = len(like), 0.0
    for v in voxels:
        even = odd = like
        for s in range(first[v], first[v + 1] - 1, 2):
            even = even + load(values, s * width, like) * load(fluence, starts[np.uint64(s)], like)
            odd = odd + load(values, (s + 1) * width, like) * load(
                fluence, starts[np.uint64(s + 1)], like
            )
        if (first[v + 1] - first[v]) & 1:
            s = first[v + 1] - 1
            even = even + load(values, s * width, like) * load(fluence, starts[s], like)
        dose[v] = total(even + odd)
        force = 0.0
        for t in range(terms.first[v], terms.first[v + 1]):
            excess = dose[v] - min(max(dose[v], terms.table[t, 0]), terms.table[t, 1])
            objective += terms.table[t, 2] * excess * excess
            force += 2 * terms.table[t, 2] * excess
        if force != 0:
            _pull(strips, v, force, gradient, like)
    return objective


@kernel
def evaluate(
    strips: Strips, terms: Terms, voxels: Ints, fluence: Array, out: tuple[Reals, Array]
) -> float:
    """Return the objective of some voxels; set their dose and add to the gradient.

    `fluence` and the gradient are float32, by place, with WIDE entries of padding.
    """
    if strips.values.shape[1] == WIDE:
        return _pass(strips, terms, voxels, fluence, out, zeros(fluence, WIDE))
    return _pass(strips, terms, voxels, fluence, out, zeros(fluence, 1))
