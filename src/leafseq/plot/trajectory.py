"""The leaf paths of a sliding window."""

import itertools
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from leafseq_kernels.support.jit import Array

from ..machine.field import Field
from ..machine.trajectory import Trajectory
from ..support.errors import InputError
from ..support.notices import plain
from .drawing import describe, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PAIRS, _ACROSS = 24, 8


def plot_trajectory(field: Field) -> "Figure":
    """Draw a sliding window: the fluence, its difference, and the paths of up to 24 lit pairs."""
    if not isinstance(field, Field) or (result := field.trajectory) is None or not field.geometry:
        raise InputError("field holds no trajectory; pass what sliding_window returns")
    rows = spaced_rows(field, _MAX_PAIRS)
    lines = -(-len(rows) // _ACROSS)
    figure = new_figure(11, 3.2 + 1.5 * lines)
    title = f"{plain(field.name)[:60]}: {describe(result)}, constraint {result.constraint}"
    figure.suptitle(title, parse_math=False, usetex=False, fontweight="bold")
    top, bottom = cast(Any, figure.subfigures(2, height_ratios=[2.7, 0.3 + 1.5 * lines]))
    difference = result.matrix - field.fluence
    largest = max(float(np.abs(difference).max()), 1e-3 * float(field.fluence.max())) or 1
    images: list[tuple[str, Array, dict[str, Any]]] = [
        ("requested", field.fluence, {"vmin": 0}),
        (
            "delivered - requested",
            difference,
            {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest},
        ),
    ]
    for axes, (label, image, style) in zip(top.subplots(1, 2), images, strict=True):
        drawn = axes.pcolormesh(field.geometry.x_edges, field.geometry.y_edges, image, **style)
        top.colorbar(drawn, ax=axes)
        axes.set(title=label, xlabel="x (mm)", ylabel="y (mm)")
    grid = bottom.subplots(lines, min(_ACROSS, len(rows)), sharex=True, sharey=True, squeeze=False)
    for axes, row in itertools.zip_longest(grid.flat, rows):
        if row is None:
            axes.set_axis_off()
        else:
            draw_paths(axes, result, row)
            axes.set_title(f"row {row}", size=8)
            axes.tick_params(labelsize=7)
    bottom.supxlabel("leaf position (mm); the pair is open in the yellow band", size=9)
    bottom.supylabel("MU", size=9)
    return figure


def spaced_rows(field: Field, count: int) -> list[int]:
    lit = np.flatnonzero(field.fluence.any(axis=1)) if field.fluence.any() else np.zeros(1, int)
    return sorted(set(lit[np.linspace(0, len(lit) - 1, count).round().astype(int)].tolist()))


def draw_paths(axes: Any, result: Trajectory, row: int) -> None:
    start = 0.0
    for mu, left, right, _ in result.sweeps:
        axes.fill_betweenx(
            start + mu,
            left[:, row],
            right[:, row],
            facecolor="gold",
            edgecolor="#3c4a5a",
            linewidth=0.7,
        )
        start += mu[-1]
    axes.set_ylim(0, start or 1)
