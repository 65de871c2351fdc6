"""A whole plan on one screen."""

from functools import partial
from typing import TYPE_CHECKING

from ..arcs.result import Planned, plan_of
from ..machine.field import Delivery, Field
from ..machine.machine import Machine, as_machine
from ..machine.sequenced import Fitted, Sequenced, with_segments
from ..machine.trajectory import Trajectory
from ..support.errors import InputError
from ..support.notices import plain
from .beams_eye import (
    angles,
    draw_image,
    draw_tiles,
    key,
    mu_per_unit,
    shapes_of,
    weight_labels,
    window_of,
)
from .control_points import plot_beams
from .drawing import AS_TYPED, add_box, describe, new_figure
from .trajectory import draw_paths, spaced_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _MAX_HEIGHT, _CELL, _LABEL = (5.5, 16.0), 9.0, 1.0, 1.6  # Inches.
_HEAD, _FOOT = 0.4, 0.75
_MAX_LINES, _MAX_FIELDS, _MAX_PATHS = 10, 60, 8


def plot_plan(fields: Sequenced | Planned, machine: Machine | str | None = None) -> "Figure":
    """Draw a line for each sequenced field: what it delivers, and as many of its segments as fit.

    The dark beams of a fit are left out. For an `ArcFit`, a `Plan` or a `Beam`, a line shows each
    beam's MU and its speed on the fit's or the given `machine`; round the gantry if it is an arc.

    Returns
    -------
    matplotlib.figure.Figure
        At most 16 x 9 inches, or 3 inches high for each `Beam`.
    """
    if isinstance(fields, Planned):
        used = getattr(fields, "machine", None) if machine is None else as_machine(machine)
        return plot_beams(plan_of(fields).beams, used)
    pairs = every = with_segments(fields)
    if isinstance(fields, Fitted) or len(pairs) > _MAX_FIELDS:
        pairs = [(field, result) for field, result in pairs if len(result)] or pairs[:1]
    if len(pairs) > _MAX_FIELDS:
        raise InputError(f"{len(pairs)} fields do not fit one picture; plot to a .pdf file")
    blocks = -(-len(pairs) // _MAX_LINES)
    lines = -(-len(pairs) // blocks)
    cell = min(_CELL, (_MAX_HEIGHT - _HEAD - _FOOT) / lines)
    tile = 0.92 * cell
    fitting = max(1, int((_WIDTH[1] / blocks - _LABEL - cell) / tile))
    across = min(
        fitting, max(1, *(_MAX_PATHS if f.trajectory else len(result) for f, result in pairs))
    )
    block = min(_LABEL + cell + across * tile, _WIDTH[1] / blocks)
    width, height = max(_WIDTH[0], blocks * block), min(_HEAD + _FOOT + lines * cell, _MAX_HEIGHT)
    figure = new_figure(width, height, laid_out=False)
    figure.suptitle(_title(pairs, len(every)), y=1 - 0.1 / height, fontweight="bold")

    box = partial(add_box, figure)
    in_mu = all(mu_per_unit(result) for _, result in pairs)
    images = [r.matrix * r.scale * ((in_mu and mu_per_unit(r)) or 1) for _, r in pairs]
    brightest, placed = (
        max(image.max() for image in images) or 1,
        [f for f, _ in pairs if f.geometry],
    )
    for k, ((field, result), image) in enumerate(zip(pairs, images, strict=True)):
        x, y = k // lines * block + _LABEL, _FOOT + (lines - 1 - k % lines) * cell
        shown, window = min(across, len(result)), window_of(placed if field.geometry else [field])
        label = [plain(field.name)[:20], *angles(field), describe(result)]
        label += [f"the first {shown} shown"] * (0 < shown < len(result) and not field.trajectory)
        axes = box(x, y + 0.04 * cell, 0.77 * cell, 0.77 * cell)
        drawn = draw_image(axes, field, image, vmin=0, vmax=brightest)
        axes.set(xlim=window[:2], ylim=window[2:])
        axes.set_axis_off()
        text = "\n".join(label).replace("points, ", "points\n")
        axes.text(
            -0.1, 0.5, text, transform=axes.transAxes, ha="right", va="center", size=8, **AS_TYPED
        )
        if isinstance(result, Trajectory):
            for place, row in enumerate(spaced_rows(field, min(across, _MAX_PATHS))):
                axes = box(x + cell + place * tile, y + 0.04 * cell, 0.9 * tile, 0.77 * cell)
                draw_paths(axes, result, row, window[:2])
                axes.set(xticks=[], yticks=[])
        elif shown:
            tiles, shapes = (
                box(x + 0.9 * cell, y, across * tile, cell),
                shapes_of(field, result, shown),
            )
            draw_tiles(tiles, shapes, weight_labels(result, shown), across, window)
    bar = box(0.3, _FOOT - 0.2, _LABEL + 0.4, 0.08)
    figure.colorbar(drawn, cax=bar, orientation="horizontal")
    bar.tick_params(labelsize=8)
    bar.set_xlabel("MU" if in_mu else "fluence", size=8, labelpad=1)
    if placed:
        text = key(placed, window_of(placed)).replace("; ", ";\n")
        figure.text((_LABEL + 1) / width, (_FOOT - 0.1) / height, text, size=8, va="top")
    return figure


def _title(pairs: list[tuple[Field, Delivery]], count: int) -> str:
    fields = f"{len(pairs)} of {count} fields" if len(pairs) < count else f"{count} fields"
    if not (total := sum(len(result) for field, result in pairs if field.trajectory is None)):
        return f"{fields}, the paths of some leaf pairs"
    if all(mu_per_unit(result) for _, result in pairs):
        return f"{fields}, {total} segments, {sum(getattr(r, 'mu', 0) for _, r in pairs):.5g} MU"
    return f"{fields}, {total} segments and their weights"
