"""An earlier fluence as the start of a fit, on the same beams or on others."""

from typing import Any

import numpy as np

from leafseq_kernels.support.jit import Ints, Reals

from ..machine.bixels import BixelGrid
from ..support.arrays import check_nonnegative, numeric
from ..support.errors import InputError
from .beam_sets import degrees_between

_ALIKE = 35  # Degrees within which one beam's fluence is worth carrying over to another.


def check_start(start: Any, grid: BixelGrid) -> Reals:
    """Return the flat fluence of an array or a fit."""
    flat = numeric(getattr(start, "fluence", start), "start", signed=True)
    if flat.shape != (len(grid),):
        raise InputError(f"start has shape {flat.shape}, but the grid has {len(grid)} bixels")
    if (own := getattr(start, "grid", grid)) is not grid and own != grid:
        raise InputError("start is a fit on another grid: its bixels or its angles differ")
    if (apertures := getattr(start, "apertures", None)) is not None:
        shape = len(apertures), *apertures[0].matrix.shape
        if shape != grid.shape:
            raise InputError(f"start has beams of shape {shape}, but the grid has {grid.shape}")
    check_nonnegative(flat, "start")
    return flat.astype(np.float64)


def stack_for(beams: Ints, flat: Reals, grid: BixelGrid) -> Reals:
    """Return the stack of these beams. Those that are dark take over from lit ones left out."""
    stack = grid.stack(flat)
    lit = np.flatnonzero(stack.any(axis=(1, 2)))
    return carried(grid, stack[lit], lit, beams)


def carried(grid: BixelGrid, stack: Reals, old: Ints, new: Ints) -> Reals:
    """Turn a stack of the old beams into one of the new.

    A beam that comes takes over from the nearest that goes: its fluence if they are alike, and else
    its mean.
    """
    result, places = np.zeros((len(new), *stack.shape[1:])), {b: k for k, b in enumerate(old)}
    coming = [k for k, beam in enumerate(new) if beam not in places]
    for k, beam in enumerate(new):
        if beam in places:
            result[k] = stack[places.pop(beam)]
    going = list(places)
    if not (coming and going):
        return result
    apart = degrees_between(grid.directions[new[coming]], grid.directions[going])
    for _ in range(min(apart.shape)):
        i, j = divmod(int(apart.argmin()), len(going))
        beam, source = new[coming[i]], stack[places[going[j]]]
        if apart[i, j] <= _ALIKE:
            result[coming[i]] = _resampled(source, grid, going[j], beam)
        else:
            result[coming[i]] = source[grid.mask[going[j]]].mean()
        apart[i], apart[:, j] = np.inf, np.inf
    return result


def _resampled(fluence: Reals, grid: BixelGrid, source: int, target: int) -> Reals:
    """Give each bixel of the target the source's nearest."""
    old, new, picks = grid.geometries[source], grid.geometries[target], []
    for have, want, count in zip(
        (old.y_edges, old.x_edges), (new.y_edges, new.x_edges), fluence.shape, strict=True
    ):
        shift = round((want[0] - have[0]) / (have[1] - have[0]))
        picks.append([min(max(k + shift, 0), len(have) - 2) for k in range(count)])
    return fluence.take(picks[0], axis=0).take(picks[1], axis=1)
