"""A whole plan on one screen."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..machine.field import Field
from ..machine.sequenced import with_segments
from ..machine.trajectory import Trajectory
from ..segments.apertures import Apertures
from ..segments.segmentation import Segmentation
from ..support.errors import InputError
from ..support.notices import plain
from .drawing import describe, draw_tiles, new_figure, short
from .trajectory import draw_paths, spaced_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_WIDTH, _MAX_HEIGHT, _CELL, _LABEL = 16.0, 9.0, 1.0, 1.6  # Inches.
_MAX_LINES, _MAX_FIELDS, _MAX_PATHS = 10, 60, 8


def plot_plan(fields: Iterable[Field | Segmentation | Apertures] | Field) -> "Figure":
    """Draw a line for each sequenced field: what it delivers, and as many of its segments as fit.

    Returns
    -------
    matplotlib.figure.Figure
        At most 16 x 9 inches.
    """
    pairs = with_segments(fields)
    if len(pairs) > _MAX_FIELDS:
        raise InputError(f"{len(pairs)} fields do not fit one picture; plot to a .pdf file")
    blocks = -(-len(pairs) // _MAX_LINES)
    lines = -(-len(pairs) // blocks)
    cell = min(_CELL, (_MAX_HEIGHT - 0.4) / lines)
    tile = 0.92 * cell
    fitting = int((_MAX_WIDTH / blocks - _LABEL - cell) / tile)
    across = min(
        fitting, max(1, *(_MAX_PATHS if f.trajectory else len(result) for f, result in pairs))
    )
    block = _LABEL + cell + across * tile
    width, height = max(4, blocks * block), 0.4 + lines * cell
    figure = new_figure(width, height)
    figure.set_layout_engine("none")
    total = sum(len(result) for field, result in pairs if field.trajectory is None)
    content = f"{total} segments and their weights" if total else "the paths of some leaf pairs"
    figure.suptitle(
        f"{len(pairs)} fields, {content}",
        y=1 - 0.1 / height,
        fontweight="bold",
    )

    def box(x: float, y: float, wide: float, high: float) -> Any:
        return figure.add_axes((x / width, y / height, wide / width, high / height))

    for k, (field, result) in enumerate(pairs):
        x, y = k // lines * block + _LABEL, (lines - 1 - k % lines) * cell
        shown = min(across, len(result))
        label = [plain(field.name)[:20], *describe(result).split(", ")]
        label += [f"the first {shown} shown"] * (0 < shown < len(result) and not field.trajectory)
        axes = box(x, y + 0.04 * cell, 0.85 * cell, 0.77 * cell)
        axes.imshow(
            result.matrix, origin="lower", aspect="auto", vmin=0, vmax=result.matrix.max() or 1
        )
        axes.set_axis_off()
        style = {"ha": "right", "va": "center", "size": 8, "parse_math": False, "usetex": False}
        axes.text(-0.1, 0.5, "\n".join(label), transform=axes.transAxes, **style)
        if isinstance(result, Trajectory):
            for place, row in enumerate(spaced_rows(field, min(across, _MAX_PATHS))):
                axes = box(x + cell + place * tile, y + 0.04 * cell, 0.9 * tile, 0.77 * cell)
                draw_paths(axes, result, row)
                axes.set(
                    xticks=[],
                    yticks=[],
                    xlim=field.geometry and field.geometry.x_edges[[0, -1]].tolist(),
                )
                axes.set_title(f"row {row}", size=8, pad=2)
        elif shown:
            tiles = box(x + 0.9 * cell, y, across * tile, cell)
            draw_tiles(tiles, result, [short(w) for w in result.weights[:shown]], across)
    return figure
