"""Find where control points break a machine's limits, from the limits' definitions alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from leafseq_kernels.support.jit import Reals

from ..support.notices import notify
from .control_points import ControlPoints, Device
from .machine import Machine

_TOLERANCE = 1e-6  # For the rounding of decimal strings.
_UNITS = {
    "leaf_speed": "mm/s",
    "min_mu": "MU",
    "x_jaws": "pairs of X jaws",
    "collimator": "pairs that match",
    "max_control_points": "control points",
}


@dataclass(frozen=True)
class Violation:
    """One place where a plan breaks a limit.

    Attributes
    ----------
    beam : str
    control_point : int
        From 0. For a speed or a segment's MU, the one at which the step begins.
    pair : int or None
        From 0, at the most negative leaf boundary. None if no one pair is at fault.
    kind : str
        The attribute of `Machine` that is broken, or "reach".
    value, limit : float
    """

    beam: str
    control_point: int
    pair: int | None
    kind: str
    value: float
    limit: float

    def __str__(self) -> str:
        pair = "" if self.pair is None else f", pair {self.pair}"
        return (
            f"beam {self.beam!r}, control point {self.control_point}{pair}: {self.value:.6g} "
            f"{_UNITS.get(self.kind, 'mm')}, but {self.kind} sets a limit of {self.limit:.6g}"
        )


def violations(beam: ControlPoints, machine: Machine) -> Iterator[Violation]:
    def report(kind: str, point: Any, pair: Any, value: Any, limit: float) -> Violation:
        return Violation(
            beam.name,
            int(point),
            pair if pair is None else int(pair),
            kind,
            float(value),
            float(limit),
        )

    layers = [device for device in beam.devices if device.boundaries is not None]
    own = machine.collimator.boundaries
    for layer in layers:
        found = cast(Reals, layer.boundaries)
        if len(found) != len(own) or np.abs(found - own).max() > 0.01:
            same = np.abs(found[:, np.newaxis] - own).min(axis=1) <= 0.01
            yield report(
                "collimator", 0, None, (same[1:] & same[:-1]).sum(), max(len(own), len(found)) - 1
            )
        for kind, values, limit, sign in _measures(beam, layer, machine):
            for point, pair in np.argwhere(sign * (values - limit) > _TOLERANCE * max(1, limit)):
                yield report(kind, point, pair, values[point, pair], limit)
        for bank in np.moveaxis(layer.positions, -1, 0) if machine.max_spread else ():
            if np.ptp(bank) > cast(float, machine.max_spread) + _TOLERANCE:
                point, pair = np.unravel_index(np.abs(bank - np.median(bank)).argmax(), bank.shape)
                yield report(
                    "max_spread", point, pair, np.ptp(bank), cast(float, machine.max_spread)
                )
    travel = layers[0].axis if layers else "x"
    x_jaws = [d.positions[:, 0] for d in beam.devices if d.axis == travel and d.boundaries is None]
    if x_jaws and not machine.x_jaws:
        yield report("x_jaws", 0, None, 1, 0)
    if x_jaws and (far := machine.x_jaw_overtravel) is not None:
        past = np.maximum(x_jaws[0][:, 0], -x_jaws[0][:, 1])
        if past.max() > far + _TOLERANCE:
            yield report("x_jaw_overtravel", past.argmax(), None, past.max(), far)
    if (most := machine.max_control_points) and len(beam.mu) > most:
        yield report("max_control_points", most, None, len(beam.mu), most)
    if machine.min_mu and _knows_mu(beam, "min_mu") and not beam.dynamic:
        shapes = np.hstack([device.positions.reshape(len(beam.mu), -1) for device in beam.devices])
        starts = np.flatnonzero(np.r_[True, np.diff(shapes, axis=0).any(axis=1)])
        for point, mu in zip(starts, np.diff(np.r_[beam.mu[starts], beam.mu[-1]]), strict=True):
            if 0 < mu < machine.min_mu - _TOLERANCE:
                yield report("min_mu", point, None, mu, machine.min_mu)


def _measures(
    beam: ControlPoints, layer: Device, machine: Machine
) -> Iterator[tuple[str, Reals, float, int]]:
    """Yield a kind, its value at each control point and pair, its limit, and -1 for a floor."""
    left, right = layer.positions[..., 0], layer.positions[..., 1]
    gap, shown = right - left, np.ones(left.shape, bool)
    edges = cast(Reals, layer.boundaries)
    for device in beam.devices:
        if device.boundaries is None and device.axis != layer.axis:
            low, high = device.positions[..., 0], device.positions[..., 1]
            shown &= np.minimum(edges[1:], high) - np.maximum(edges[:-1], low) > 1e-3
    yield "min_gap", np.where(shown | (gap < -_TOLERANCE), gap, np.inf), machine.min_gap, -1

    mu = np.diff(beam.mu)[:, np.newaxis]
    travel = np.abs(np.diff(layer.positions, axis=0)).max(axis=2) * (mu > 0)
    moves = np.pad(travel > _TOLERANCE, ((1, 1), (0, 0)))
    if machine.moving_gap > machine.min_gap:
        yield (
            "moving_gap",
            np.where(shown & (moves[1:] | moves[:-1]), gap, np.inf),
            machine.moving_gap,
            -1,
        )
    if machine.leaf_speed and travel.any() and _knows_mu(beam, "leaf_speed"):
        if rate := beam.dose_rate or machine.dose_rate:
            yield "leaf_speed", travel * rate / 60 / np.where(mu > 0, mu, 1), machine.leaf_speed, 1
        else:
            notify(
                f"{beam.name}: leaf_speed is not checked: neither plan nor machine has a dose rate"
            )

    yield "reach", np.abs(layer.positions).max(axis=2), machine.collimator.reach, 1
    if machine.overtravel is not None:
        yield "overtravel", np.maximum(left, -right), machine.overtravel, 1
    if not machine.interdigitation:
        beside = np.pad(right, ((0, 0), (1, 1)), constant_values=np.inf)
        yield "interdigitation", left - np.minimum(beside[:, 2:], beside[:, :-2]), 0, 1


def _knows_mu(beam: ControlPoints, kind: str) -> bool:
    if not beam.absolute:
        notify(f"{beam.name}: {kind} is not checked: the plan gives no MU")
    return beam.absolute
