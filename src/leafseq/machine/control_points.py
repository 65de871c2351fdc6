"""The one form that limits, checks and DICOM work on: control points in millimetres and MU."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, cast

import numpy as np

from leafseq_kernels.machine.exposure import expose
from leafseq_kernels.support.jit import Array, Reals

from ..support.memory import check_memory
from .geometry import Geometry


class Device(NamedTuple):
    """A pair of jaws, or a layer of leaf pairs, which lets nothing by beyond its outer leaves."""

    axis: Literal["x", "y"]  # Of travel.
    positions: Reals  # [control point, pair, negative or positive side]
    boundaries: Reals | None = None  # None for jaws.


class ControlPoints(NamedTuple):
    """One beam. Between control points, every device moves linearly in MU."""

    name: str
    mu: Reals  # Cumulative, from 0.
    devices: tuple[Device, ...]
    dose_rate: float | None = None  # MU a minute.
    absolute: bool = True  # False if `mu` only gives shares of an unknown total.

    @property
    def dynamic(self) -> bool:
        """Whether anything moves while the beam is on."""
        on = np.diff(self.mu) > 0
        return any(np.diff(device.positions, axis=0)[on].any() for device in self.devices)


def jaws(axis: Literal["x", "y"], low: float, high: float, points: int) -> Device:
    return Device(axis, np.tile(np.array([low, high], float), (points, 1, 1)))


def fluence_of(beam: ControlPoints, geometry: Geometry) -> Reals:
    """Return the mean MU in each bixel."""
    edges = {"x": geometry.x_edges, "y": geometry.y_edges}
    fine = dict(edges)
    for device in beam.devices:
        if device.boundaries is not None:
            across = "y" if device.axis == "x" else "x"
            inside = device.boundaries.clip(edges[across][0], edges[across][-1])
            fine[across] = np.union1d(fine[across], inside)
    light = np.zeros((len(fine["y"]) - 1, len(fine["x"]) - 1))
    check_memory(
        16 * len(beam.mu) * len(beam.devices) * sum(light.shape),
        "the leaf positions",
        "use larger bixels",
    )
    blades = _blades(beam, "x", fine["y"]), _blades(beam, "y", fine["x"])
    step = 1 + 2**24 // light.size  # Ctrl-C gets through between slices.
    for first in range(0, len(beam.mu), step):
        part = slice(first, first + step + 1)
        expose(beam.mu[part], blades[0][part], blades[1][part], fine["x"], fine["y"], light)
    for axis, name in enumerate("yx"):
        light = np.add.reduceat(light, np.searchsorted(fine[name], edges[name][:-1]), axis)
    mean: Reals = light / geometry.areas
    return mean


def _blades(beam: ControlPoints, axis: str, across: Reals) -> Reals:
    """Return [control point, strip, device, side] for the devices that travel along an axis."""
    devices = [device for device in beam.devices if device.axis == axis]
    blades = np.zeros((len(beam.mu), len(across) - 1, len(devices), 2))
    for k, device in enumerate(devices):
        if device.boundaries is None:
            blades[:, :, k] = device.positions
        else:
            pair = np.searchsorted(device.boundaries, (across[1:] + across[:-1]) / 2) - 1
            inside = (pair >= 0) & (pair < device.positions.shape[1])
            blades[:, inside, k] = device.positions[:, pair[inside]]
    return blades


def relative_error(fluence: Array, geometry: Geometry, beams: Sequence[ControlPoints]) -> float:
    """Return the L1 difference between a fluence in MU and what beams deliver, over the fluence.

    It is taken over the fluence's columns and the overlaps of its rows with the leaves, and counts
    all light outside the field.
    """
    leaves = [d for beam in beams for d in beam.devices if d.boundaries is not None]
    far = max(1 + np.abs(d.positions).max() for d in leaves)
    x = np.union1d(
        geometry.x_edges, [min(-far, geometry.x_edges[0]), max(far, geometry.x_edges[-1])]
    )
    fine = Geometry(x, np.union1d(geometry.y_edges, cast(Reals, leaves[0].boundaries)))
    delivered = sum(fluence_of(beam, fine) for beam in beams)
    return fine.difference(geometry.sampled(fluence, fine), delivered)
