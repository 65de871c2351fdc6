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

from ..support.jit import Array, Ints, Reals, inline, kernel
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


@kernel
def exact_products(
    columns: Columns, fluence: Reals, dose: Reals, forces: Reals, slopes: Reals
) -> None:
    """Add ``A @ fluence`` to `dose` and ``forces @ A`` to `slopes`, in float64, by place."""
    data, indices, indptr, order, places = columns
    for c in range(len(order)):
        amount, slope = fluence[places[c]], 0.0
        for k in range(indptr[order[c]], indptr[order[c] + 1]):
            dose[indices[k]] += amount * data[k]
            slope += forces[indices[k]] * data[k]
        slopes[places[c]] += slope


@inline
def _pass(
    strips: Strips,
    goals: Reals,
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
        excess = dose[v] - min(max(dose[v], goals[v, 0]), goals[v, 1])
        objective += goals[v, 2] * excess * excess
        force = 2 * goals[v, 2] * excess
        if force != 0:
            pull = fill(like, force)
            for s in range(first[v], first[v + 1]):
                at = starts[np.uint64(s)]
                store(gradient, at, load(gradient, at, like) + pull * load(values, s * width, like))
    return objective


@kernel
def evaluate(
    strips: Strips, goals: Reals, voxels: Ints, fluence: Array, out: tuple[Reals, Array]
) -> float:
    """Return the objective of some voxels; set their dose and add to the gradient.

    A row of `goals` is a voxel's lower bound, upper bound and weight. `fluence` and the gradient
    are float32, by place, with WIDE entries of padding.
    """
    if strips.values.shape[1] == WIDE:
        return _pass(strips, goals, voxels, fluence, out, zeros(fluence, WIDE))
    return _pass(strips, goals, voxels, fluence, out, zeros(fluence, 1))
