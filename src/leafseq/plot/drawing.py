"""What several pictures share."""

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np

from ..machine.field import Delivery
from ..machine.trajectory import Trajectory
from ..segments.apertures import Apertures
from ..segments.segmentation import Segmentation
from ..support.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> "Figure":
    """Return a figure of so many inches, made without pyplot."""
    figure: Figure = require("matplotlib.figure", "plot").Figure(
        figsize=(width, height), layout="constrained"
    )
    return figure


def short(value: Any) -> str:
    return str(value) if isinstance(value, numbers.Integral) else f"{value:.4g}"


def describe(result: Delivery) -> str:
    if isinstance(result, Trajectory):
        return f"{len(result)} control points, {result.mu:.4g} MU"
    return f"{len(result)} segments, time {short(result.delivery_time)}"


def draw_tiles(axes: Any, result: Segmentation | Apertures, labels: list[str], across: int) -> None:
    """Draw a segment for each label. All share one axes: one each would be many times slower."""
    polygons = require("matplotlib.collections", "plot").PolyCollection
    count, (m, n) = len(labels), result.matrix.shape
    line, place = np.divmod(np.arange(count)[:, np.newaxis], across)
    x, y = 1.2 * place, -1.3 * line + np.arange(m) / m
    left, right = x + result.left[:count] / n, x + result.right[:count] / n

    def bars(start: Any, stop: Any) -> Any:
        corners = np.broadcast_arrays(start, y, stop, y, stop, y + 1 / m, start, y + 1 / m)
        return np.stack(corners, axis=-1).reshape(-1, 4, 2)

    leaves = np.concatenate([bars(x - 0.04, left), bars(right, x + 1.04)])
    axes.add_collection(polygons(bars(left, right), facecolors="gold", linewidths=0))
    axes.add_collection(
        polygons(leaves, facecolors="#3c4a5a", edgecolors="#9aa7b5", linewidths=min(0.5, 4 / m))
    )
    for k, label in enumerate(labels):
        axes.text(x[k, 0] + 0.5, y[k, 0] + 1.04, label, ha="center", size=8)
    axes.set(xlim=(-0.1, 1.2 * across - 0.1), ylim=(y.min(initial=0) - 0.05, 1.25))
    axes.set_axis_off()
