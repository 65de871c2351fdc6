"""Deliver a field with leaves that move while the beam is on."""

from dataclasses import replace

import numpy as np

from leafseq_kernels.support.jit import Reals

from ..support.arrays import check_entries
from ..support.constraints import ConvexConstraint
from ..support.errors import InputError
from ..support.notices import notify
from ..support.options import finite
from ..support.spelling import spelled
from .export import export
from .field import Field
from .geometry import Geometry
from .leaf_paths import leaf_paths
from .machine import Machine, as_machine
from .sub_beams import column_windows, feathered, lit_range
from .trajectory import Sweep, Trajectory, swept_fluence

_CORRECTIONS = 2
_MARGIN = 1 + 1e-5  # On the leaves' pace, against the rounding of what is written.
_INSTANT = 1e-5  # Leaves with no top speed cross the field in this share of its greatest fluence.


def sliding_window(field: Field, machine: Machine | str, *, mu_per_unit: float = 1) -> Field:
    """Return the field with a `Trajectory`: the sweep of least MU that the machine allows.

    Parameters
    ----------
    field : Field
        With a geometry; real values need no levels. It is aligned to the leaves if need be.
    machine : Machine or str
        Without interdigitation, the sweep obeys ICC. A field wider than `max_spread` gets several.
    mu_per_unit : float
        MU for one unit of fluence.

    Examples
    --------
    >>> field = Field("wedge", [[10, 20], [10, 20]], Geometry.centred((2, 2), 5))
    >>> machine = Machine("agility", leaf_speed=25, dose_rate=300)
    >>> round(sliding_window(field, machine).trajectory.mu, 2)    # 20, and 10 mm at 0.2 MU each
    22.0
    """
    if not isinstance(field, Field):
        raise InputError(
            f"field is of type {type(field).__name__}; it must be a Field with a geometry"
        )
    machine, mu_per_unit = as_machine(machine), finite("mu_per_unit", mu_per_unit, positive=True)
    if machine.leaf_speed and not machine.dose_rate:
        raise InputError(
            f"{machine.name} has a leaf_speed but no dose rate; give {spelled('dose_rate')}"
        )
    field = machine.align(field)
    geometry, wanted = field.geometry, mu_per_unit * field.fluence.astype(np.float64)
    assert geometry
    check_entries(wanted, "the fluence in MU")
    gap, spread = max(machine.min_gap, machine.moving_gap), machine.max_spread
    windows = column_windows(wanted, geometry.x_edges, spread and max(spread - 2 * gap, spread / 2))
    parts = [part for part in feathered(wanted, windows) if part.any()]
    shut = Sweep(np.zeros(2), np.zeros((2, len(wanted))), np.zeros((2, len(wanted))), np.zeros(4))
    sweeps = tuple(_corrected(part, geometry, machine) for part in parts) or (shut,)
    constraint: ConvexConstraint = "none" if machine.interdigitation else "icc"
    result = Trajectory(sweeps, wanted, mu_per_unit, constraint, machine.x_jaws, machine.dose_rate)
    field = replace(field, segmentation=result.measured(geometry))
    if (error := export(field, machine, None).error) > 1e-4:
        notify(f"{field.name}: the sliding window differs from the request by {error:.2%} (L1)")
    return field


def _corrected(wanted: Reals, geometry: Geometry, machine: Machine) -> Sweep:
    """Take what leaks through the gap off the request, while that helps and costs no MU."""
    request, best = wanted, None
    for _ in range(1 + _CORRECTIONS * bool(machine.min_gap or machine.moving_gap)):
        sweep = _sweep(request, geometry, machine)
        delivered = swept_fluence(sweep, geometry, machine.x_jaws, machine.leaks)
        error = geometry.difference(wanted, delivered)
        if best and (error >= best[0] or sweep.mu[-1] > best[1].mu[-1] * 1.001):
            break
        best = error, sweep
        request = (request + wanted - delivered).clip(1e-3 * wanted, wanted)
    assert best
    return best[1]


def _sweep(fluence: Reals, geometry: Geometry, machine: Machine) -> Sweep:
    (top, bottom), (first, stop) = lit_range(fluence, 0), lit_range(fluence, 1)
    x, icc = geometry.x_edges[first : stop + 1], not machine.interdigitation
    gap, reach = max(machine.min_gap, machine.moving_gap), machine.collimator.reach
    pace = _INSTANT * fluence.max() / (x[-1] - x[0])
    if machine.leaf_speed and machine.dose_rate:
        pace = max(pace, _MARGIN * machine.dose_rate / (60 * machine.leaf_speed))
    field = fluence[top:bottom, first:stop]
    mu, left, right = leaf_paths(field, x, pace, icc, gap > 0)

    # Widening a pair about its middle keeps both its top speed and ICC.
    middle = ((left + right) / 2).clip(gap / 2 - reach, reach - gap / 2)
    left, right = np.minimum(left, middle - gap / 2), np.maximum(right, middle + gap / 2)
    if icc:  # Only rounding is mended here.
        left[:, 1:] = np.minimum(left[:, 1:], right[:, :-1])
        left[:, :-1] = np.minimum(left[:, :-1], right[:, 1:])
    outside = ((0, 0), (top, len(fluence) - bottom))
    left, right = np.pad(left, outside, "edge"), np.pad(right, outside, "edge")
    dark = fluence.sum(axis=1) == 0
    if icc:  # Dark rows behind the Y jaws follow their neighbour, with the least gap.
        dark[top:bottom] = False
        right[:, dark] = left[:, dark] + gap
    else:  # Dark rows stand still, behind the X jaw if there is one.
        left[:, dark] = max(x[0] - machine.min_gap, -reach)
        right[:, dark] = left[:, dark] + machine.min_gap
    return Sweep(mu, left, right, np.array([x[0], x[-1], *geometry.y_edges[[top, bottom]]]))
