"""Pictures of segmentations and tradeoff curves. Needs the ``plot`` extra."""

import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..change.results import Tradeoff
from ..segments.segmentation import Segmentation
from ..support.arrays import check_entries, one_field
from ..support.errors import InputError
from ..support.extras import require
from ..support.notices import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg")

_WIDTH, _ACROSS, _TOP_ROW = 11.0, 10, 3.0  # Inches; segments to a line; inches.
_MAX_SEGMENTS = 120
_MAX_ON_A_PAGE = 30


class Panel(NamedTuple):
    """What is drawn for one field."""

    segmentation: Segmentation
    fluence: ArrayLike | None = None
    name: str = ""
    curve: Tradeoff | None = None


def plot_segmentation(
    segmentation: Segmentation,
    fluence: ArrayLike | None = None,
    *,
    name: str = "",
    curve: Tradeoff | None = None,
) -> "Figure":
    """Draw the field, the difference if any, and the segments with their leaves and weights.

    Parameters
    ----------
    segmentation : Segmentation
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
    return _page([Panel(segmentation, fluence, name, curve)])


def plot_tradeoff(curve: Tradeoff) -> "Figure":
    """Draw the least total change against the delivery time."""
    figure: Figure = require("matplotlib.figure", "plot").Figure(
        figsize=(5, 3.5), layout="constrained"
    )
    _draw_curve(figure.subplots(), curve)
    return figure


def render(panels: Sequence[Panel], suffix: str) -> bytes:
    """Return a file: a PDF has a page for each field, and other formats stack them."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if suffix == ".pdf":
            with require("matplotlib.backends.backend_pdf", "plot").PdfPages(stream) as pages:
                for panel in panels:
                    pages.savefig(_page([panel]))
        elif len(panels) > _MAX_ON_A_PAGE:
            raise InputError(f"{len(panels)} fields do not fit one picture; plot to a .pdf file")
        else:
            _page(panels).savefig(stream, format=suffix[1:], dpi=100)
    return stream.getvalue()


def _page(panels: Sequence[Panel]) -> "Figure":
    lines = [-(-min(len(panel.segmentation), _MAX_SEGMENTS) // _ACROSS) for panel in panels]
    heights = [_TOP_ROW + 0.1 + 1.25 * count for count in lines]
    figure: Figure = require("matplotlib.figure", "plot").Figure(
        figsize=(_WIDTH, sum(heights)), layout="constrained"
    )
    parts: Any = figure.subfigures(len(panels), height_ratios=heights, squeeze=False, hspace=0)
    for part, panel, height in zip(parts.flat, panels, heights, strict=True):
        _draw_field(part, panel, height)
    return figure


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
    title += f"{len(result)} segments, time {result.delivery_time}, constraint {result.constraint}"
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
        _draw_curve(row[-1], panel.curve)
    if len(result):
        _draw_segments(bottom.subplots(), result)


def _draw_segments(axes: Any, result: Segmentation) -> None:
    """All segments share one axes, as tiles; an axes for each would be many times slower."""
    polygons = require("matplotlib.collections", "plot").PolyCollection
    count, (m, n) = min(len(result), _MAX_SEGMENTS), result.matrix.shape
    line, place = np.divmod(np.arange(count)[:, np.newaxis], _ACROSS)
    x, y = 1.2 * place, -1.3 * line + np.arange(m) / m
    left, right = x + result.left[:count] / n, x + result.right[:count] / n

    def bars(start: Any, stop: Any) -> Any:
        corners = np.broadcast_arrays(start, y, stop, y, stop, y + 1 / m, start, y + 1 / m)
        return np.stack(corners, axis=-1).reshape(-1, 4, 2)

    leaves = np.concatenate([bars(x - 0.04, left), bars(right, x + 1.04)])
    axes.add_collection(polygons(bars(left, right), facecolors="gold", linewidths=0))
    axes.add_collection(
        polygons(leaves, facecolors="#3c4a5a", edgecolors="#9aa7b5", linewidths=min(0.5, 6 / m))
    )
    for k in range(count):
        axes.text(
            x[k, 0] + 0.5,
            y[k, 0] + 1.04,
            f"{k + 1}: weight {result.weights[k]}",
            ha="center",
            size=8,
        )
    if count < len(result):
        axes.set_title(f"the first {count} of {len(result)} segments")
    axes.set(xlim=(-0.1, 1.2 * _ACROSS - 0.1), ylim=(y.min() - 0.05, 1.25))
    axes.set_axis_off()


def _draw_curve(axes: Any, curve: Tradeoff) -> None:
    bends = np.r_[0, np.flatnonzero(np.diff(curve.changes, 2)) + 1, len(curve.times) - 1]
    axes.plot(curve.times[bends], curve.changes[bends], marker="o", markersize=3)
    axes.set(xlabel="delivery time", ylabel="least total change", title="time against change")
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.grid(alpha=0.3)
