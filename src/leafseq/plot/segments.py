"""A page for one field: its fluence and its segments."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..change.results import Tradeoff
from ..segments.apertures import Apertures
from ..segments.segmentation import Segmentation
from ..support.arrays import check_entries, one_field
from ..support.errors import InputError
from ..support.notices import plain
from .drawing import describe, draw_tiles, new_figure, short
from .tradeoff import draw_curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _ACROSS, _TOP_ROW = 11.0, 10, 3.0  # Inches; segments to a line; inches.
_MAX_SEGMENTS = 120


class Panel(NamedTuple):
    """What is drawn for one field."""

    segmentation: Segmentation | Apertures
    fluence: ArrayLike | None = None
    name: str = ""
    curve: Tradeoff | None = None


def plot_segmentation(
    segmentation: Segmentation | Apertures,
    fluence: ArrayLike | None = None,
    *,
    name: str = "",
    curve: Tradeoff | None = None,
) -> "Figure":
    """Draw the field, the difference if any, and the segments with their leaves and weights.

    Parameters
    ----------
    segmentation : Segmentation or Apertures
        Its first 120 segments are drawn.
    fluence : array_like, optional
        The requested field, as it was given to `segment`. Without it, the delivered one is drawn.
    name : str
    curve : Tradeoff, optional
        Drawn beside the field.

    Returns
    -------
    matplotlib.figure.Figure
        Made without pyplot; use its ``savefig``.
    """
    if not isinstance(segmentation, Segmentation | Apertures):
        kind = type(segmentation).__name__
        raise InputError(
            f"segmentation is of type {kind}; plot_plan and plot_trajectory take fields"
        )
    return page(Panel(segmentation, fluence, name, curve))


def page(panel: Panel) -> "Figure":
    height = _TOP_ROW + 0.1 + 1.25 * -(-min(len(panel.segmentation), _MAX_SEGMENTS) // _ACROSS)
    figure = new_figure(_WIDTH * _across(panel) / _ACROSS, height)
    _draw_field(figure, panel, height)
    return figure


def _across(panel: Panel) -> int:
    """The tiles in a row: a lone image with few segments gets a narrower page."""
    alone = panel.fluence is None and panel.curve is None
    alone &= len(panel.name) <= 20 and panel.segmentation.scale == 1  # Or the title needs the room.
    return min(max(len(panel.segmentation), _ACROSS * 2 // 3), _ACROSS) if alone else _ACROSS


def _draw_field(part: Any, panel: Panel, height: float) -> None:
    result = panel.segmentation
    delivered = result.matrix * result.scale
    wanted = delivered if panel.fluence is None else np.atleast_2d(one_field(panel.fluence))
    check_entries(wanted, "fluence")
    if wanted.shape != delivered.shape:
        raise InputError(
            f"fluence has shape {wanted.shape}, but the segmentation {delivered.shape}"
        )
    wanted = wanted.astype(np.float64)
    difference = delivered - wanted
    images = [
        (
            "delivered" if panel.fluence is None else "requested",
            wanted,
            "viridis",
            0.0,
            wanted.max() or 1,
        )
    ]
    if (largest := np.abs(difference).max()) > 1e-9 * wanted.max():
        images.append(("delivered - requested", difference, "RdBu_r", -largest, largest))

    title = plain(panel.name)[:60] + ": " * bool(panel.name)
    title += f"{describe(result)}, constraint {result.constraint}"
    title += "" if result.scale == 1 else f", one unit = {result.scale:.4g}"
    part.suptitle(title, parse_math=False, usetex=False, fontweight="bold")
    top, bottom = part.subfigures(2, height_ratios=[_TOP_ROW - 0.3, height - _TOP_ROW], hspace=0)
    row = top.subplots(1, len(images) + (panel.curve is not None), squeeze=False)[0]
    for axes, (label, image, colours, low, high) in zip(row, images, strict=False):
        aspect = "equal" if 0.2 < image.shape[0] / image.shape[1] < 5 else "auto"
        drawn = axes.imshow(image, cmap=colours, vmin=low, vmax=high, origin="lower", aspect=aspect)
        top.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
        axes.set(title=label, xlabel="column", ylabel="leaf pair")
        axes.locator_params(integer=True, min_n_ticks=1)
    if panel.curve is not None:
        draw_curve(row[-1], panel.curve)
    if len(result):
        axes, count = bottom.subplots(), min(len(result), _MAX_SEGMENTS)
        labels = [f"{k + 1}: weight {short(w)}" for k, w in enumerate(result.weights[:count])]
        draw_tiles(axes, result, labels, _across(panel))
        if count < len(result):
            axes.set_title(f"the first {count} of {len(result)} segments")
