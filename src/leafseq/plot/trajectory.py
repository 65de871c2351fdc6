"""The leaf paths of a sliding window."""

import itertools
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..machine.field import Field
from ..machine.trajectory import Trajectory
from ..support.errors import InputError
from ..support.notices import plain
from .beams_eye import angles, draw_fluence
from .drawing import AS_TYPED, LEAF, LIGHT, describe, new_figure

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
    parts = ", ".join([*angles(field), describe(result), f"constraint {result.constraint}"])
    figure.suptitle(f"{plain(field.name)[:60]}: {parts}", fontweight="bold", **AS_TYPED)
    top, bottom = cast(Any, figure.subfigures(2, height_ratios=[2.7, 0.3 + 1.5 * lines]))
    draw_fluence(
        top.subplots(1, 2), field, field.fluence, "requested", result.matrix - field.fluence
    )
    grid = bottom.subplots(lines, min(_ACROSS, len(rows)), sharex=True, sharey=True, squeeze=False)
    for axes, row in itertools.zip_longest(grid.flat, rows):
        if row is None:
            axes.set_axis_off()
        else:
            draw_paths(axes, result, row)
            middle = field.geometry.y_edges[row : row + 2].mean()
            axes.set_title(f"row {row}", size=8)
            axes.text(0.04, 0.9, f"y {middle:.4g} mm", size=7, transform=axes.transAxes)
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
            facecolor=LIGHT,
            edgecolor=LEAF,
            linewidth=0.7,
        )
        start += mu[-1]
    axes.set_ylim(0, start or 1)
