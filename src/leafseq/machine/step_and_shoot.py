"""Make a field's segments meet a machine's limits, changing their fluence as little as possible."""

import itertools
import math
from dataclasses import replace
from typing import cast

import numpy as np

from leafseq_kernels.support.jit import Reals

from ..segments.apertures import Apertures
from ..segments.segment import segment
from ..segments.segmentation import Segmentation
from ..segments.verify import delivered_by
from ..support.constraints import Constraint
from ..support.errors import InputError
from ..support.notices import notify
from ..support.spelling import spelled
from .field import Field
from .layout import Steps, stepped, steps_of
from .machine import Machine
from .sub_beams import column_windows, feathered, lit_range
from .trajectory import Sweep

_HIDDEN = 1.0  # Millimetres behind an X jaw at which a shut pair waits, if there is room.


def within_limits(field: Field, machine: Machine, mu_per_unit: float) -> list[Sweep]:
    """Return the control points of each sub-beam, with a position for each of the field's rows."""
    result, geometry = field.segmentation, field.geometry
    assert isinstance(result, Segmentation | Apertures)
    assert geometry
    x, spread = geometry.x_edges, machine.max_spread
    windows = column_windows(result.matrix, x, spread)
    if spread and len(windows) > 1 and machine.min_gap:
        windows = column_windows(
            result.matrix, x, max(spread - machine.min_gap - _HIDDEN, spread / 2)
        )
    if isinstance(result, Apertures):
        parts = _cut(steps_of(result, x, mu_per_unit), x[np.array(windows)], machine)
    else:
        parts = _sequenced_parts(field.name, result, x, windows, machine, mu_per_unit)
    sweeps = [_framed(steps, geometry.y_edges, machine) for steps in parts if len(steps.mu)]
    if not sweeps and result.matrix.any():
        raise InputError(
            f"{field.name}: all its segments fall short of min_mu, {machine.min_mu:g} MU; "
            f"is {spelled('mu_per_unit')} right?"
        )
    return sweeps or [stepped(parts[0], np.zeros(4))]


def _sequenced_parts(
    name: str,
    result: Segmentation,
    x: Reals,
    windows: list[tuple[int, int]],
    machine: Machine,
    mu_per_unit: float,
) -> list[Steps]:
    """Sequence again where the limits demand it. The light segments' sum is rounded to `min_mu`."""
    constraint = result.constraint if machine.interdigitation else with_icc(result.constraint)
    results = [result]
    if len(windows) > 1 or constraint != result.constraint:
        if constraint != result.constraint:
            notify(f"{name}: sequenced again under {constraint}, for want of interdigitation")
        results = [
            segment(part, constraint=constraint, method="greedy")
            for part in feathered(result.matrix, windows)
        ]
    parts, unit = [], mu_per_unit * result.scale
    for own in results:
        steps = steps_of(replace(own, scale=1.0), x, unit)
        if (light := steps.mu < machine.min_mu * (1 - 1e-12)).any():
            rest = unit * delivered_by(
                own.weights[light], own.left[light], own.right[light], len(x) - 1
            )
            rounded = segment(
                np.rint(rest / machine.min_mu), constraint=constraint, method="greedy"
            )
            more = steps_of(rounded, x, machine.min_mu)
            steps = Steps(
                *(np.concatenate([old[~light], new]) for old, new in zip(steps, more, strict=True))
            )
        parts.append(steps)
    return parts


def with_icc(constraint: Constraint) -> Constraint:
    return cast(Constraint, {"none": "icc", "tgc": "icc+tgc"}.get(constraint, constraint))


def _cut(steps: Steps, windows: Reals, machine: Machine) -> list[Steps]:
    """Cut apertures at a different place of each overlap. Light ones are raised or dropped."""
    kept = steps.mu >= machine.min_mu / 2
    mu, left, right = (
        np.maximum(steps.mu[kept], machine.min_mu),
        steps.left[kept],
        steps.right[kept],
    )
    shares = ((np.arange(len(mu)) + 0.5) / max(1, len(mu)))[:, np.newaxis]
    cuts = [
        start + shares * (stop - start) for (_, stop), (start, _) in itertools.pairwise(windows)
    ]
    parts = []
    for low, high in itertools.pairwise([windows[0, 0], *cuts, windows[-1, 1]]):
        part = Steps(mu, left.clip(low, high), right.clip(low, high))
        lit = (part.left < part.right).any(axis=1)
        parts.append(Steps(*(values[lit] for values in part)))
    return parts


def _framed(steps: Steps, y: Reals, machine: Machine) -> Sweep:
    """Close the jaws on the light, bring shut pairs within it, and give every pair its gap."""
    lit, gap = steps.left < steps.right, machine.min_gap
    low, high = steps.left[lit].min(), steps.right[lit].max()
    first, stop = lit_range(lit, 1)
    overtravel = math.inf if machine.overtravel is None else machine.overtravel
    # Clipping keeps the order of positions, and widening only helps, so both keep ICC.
    left, right = (
        np.where(lit, side, side.clip(low, high).clip(-overtravel, overtravel))
        for side in steps[1:]
    )
    narrow = right - left < gap
    narrow[:, :first] = narrow[:, stop:] = False
    start = ((left + right - gap) / 2).clip(low, max(low, high - gap))
    start = np.minimum(start, machine.collimator.reach - gap)
    if machine.interdigitation and machine.x_jaws:
        spare = min(
            (machine.max_spread or math.inf) - (high - low),
            low + min(overtravel + gap, machine.collimator.reach),
        )
        if spare >= gap and low - min(spare, gap + _HIDDEN) <= overtravel:
            start = np.where(right - left < gap / 2, low - min(spare, gap + _HIDDEN), start)
    left, right = np.where(narrow, start, left), np.where(narrow, start + gap, right)
    return stepped(Steps(steps.mu, left, right), np.array([low, high, y[first], y[stop]]))
