"""Place an optimiser's flat weights by bixel position."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.jit import Array

from ..support.arrays import MAX_BIXELS, check_entries, check_shape, numeric
from ..support.errors import InputError
from ..support.options import finite
from .field import Field
from .geometry import Geometry

_OFF_GRID = 1e-3  # Of a bixel.


def fields_from_bixels(
    weights: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    *,
    bixel_mm: float | tuple[float, float],
    beam: ArrayLike | None = None,
    gantry_angles: Sequence[float] | None = None,
) -> list[Field]:
    """Return a field for each beam, with each weight in its place and 0 where there is no bixel.

    Parameters
    ----------
    weights : (k,) array_like
    x, y : (k,) array_like
        Bixel centres in millimetres. `x` runs along the leaves' travel.
    bixel_mm : float or (float, float)
        The grid's spacing, or that along x and y.
    beam : (k,) array_like, optional
        A whole number for each weight. Fields come in its ascending order.
    gantry_angles : sequence of float, optional
        One for each field.

    Examples
    --------
    >>> (field,) = fields_from_bixels([1, 2, 3], x=[-5, 5, 0], y=[0, 0, 5], bixel_mm=5)
    >>> field.fluence
    array([[1, 0, 2],
           [0, 3, 0]])
    """
    values = _vector("weights", weights, None)
    check_entries(values, "weights")
    across, along = _vector("x", x, len(values)), _vector("y", y, len(values))
    beams = np.zeros(len(values), int) if beam is None else _vector("beam", beam, len(values))
    check_entries(beams, "beam", whole=True)
    sizes = np.ravel(np.array(bixel_mm, object))
    if len(sizes) not in (1, 2):
        raise InputError("bixel_mm must be one number or two")
    width, height = (finite("bixel_mm", size, positive=True) for size in sizes[[0, -1]])
    numbers = np.unique(beams)
    if gantry_angles is not None and len(gantry_angles) != len(numbers):
        raise InputError(f"there are {len(numbers)} beams but {len(gantry_angles)} gantry_angles")

    fields = []
    for k, number in enumerate(numbers):
        members = np.flatnonzero(beams == number)
        (column, x_edges), (row, y_edges) = (
            _grid("x", across, members, width),
            _grid("y", along, members, height),
        )
        shape = len(y_edges) - 1, len(x_edges) - 1
        check_shape(shape, f"beam {number}")
        owner = np.empty(shape, np.int64)
        owner[row, column] = members
        if (lost := np.flatnonzero(owner[row, column] != members)).size:
            first, second = members[lost[0]], owner[row[lost[0]], column[lost[0]]]
            raise InputError(
                f"bixels {first} and {second} are duplicates, at x = {across[first]}, "
                f"y = {along[first]}; if they belong to different beams, pass beam="
            )
        fluence = np.zeros(shape, values.dtype)
        fluence[row, column] = values[members]
        angle = None if gantry_angles is None else gantry_angles[k]
        fields.append(Field(f"beam {int(number)}", fluence, Geometry(x_edges, y_edges), angle))
    return fields


def _vector(name: str, values: ArrayLike, length: int | None) -> Array:
    array = numeric(values, name)
    if sum(size != 1 for size in array.shape) > 1 or not array.size:
        raise InputError(f"{name} has shape {array.shape}; it must be a nonempty vector")
    if length not in (None, array.size):
        raise InputError(f"{name} has length {array.size}, but weights has length {length}")
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise InputError(f"{name}[{bad[0]}] is {array.flat[bad[0]]}; it must be finite")
    return array.ravel()


def _grid(name: str, centres: Array, members: Array, size: float) -> tuple[Array, Array]:
    """Return each member's index along one axis, and the edges of that axis."""
    own = centres[members].astype(np.float64)
    if float(own.max()) - float(own.min()) > size * MAX_BIXELS:
        raise InputError(f"{name} spans more than 2**26 bixels of {size:g} mm")
    anchor = np.sort(own)[len(own) // 2]
    steps = (own - anchor) / size
    whole = np.rint(steps).astype(np.int64)
    if (off := np.flatnonzero(np.abs(steps - whole) > _OFF_GRID)).size:
        raise InputError(
            f"{name}[{members[off[0]]}] is {own[off[0]]}, "
            f"off the {size:g} mm grid through {anchor:g}"
        )
    return whole - whole.min(), anchor + (np.arange(whole.min(), whole.max() + 2) - 0.5) * size
