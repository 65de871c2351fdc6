"""Dose-volume histograms."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arcs.result import ArcFit
from ..dose.case import DoseCase, check_structure, labelled_voxels
from ..dose.histogram import Histogram
from ..dose.result import FluenceFit
from ..fitting.result import DoseFit
from ..support.arrays import check_nonnegative, numeric
from ..support.errors import InputError
from ..support.extras import require
from ..support.notices import plain
from .drawing import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fit: TypeAlias = DoseFit | FluenceFit | ArcFit

_STYLES = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3))]
_COLOURS = "tab10", "tab20"
_MARKED = np.array([0.95, 0.1])
_CURVES, _TABLE_LINE = 4.2, 0.22  # Inches.


def plot_dvh(
    doses: Mapping[str, ArrayLike | Fit] | ArrayLike | Fit,
    structure: ArrayLike | DoseCase | None = None,
    names: Sequence[str] | None = None,
) -> "Figure":
    """Compare doses: a colour for each structure, and a line style for each dose.

    Dots mark D95 and D10, which a table lists too. Triangles are goals, and point to the side on
    which the curve should pass.

    Parameters
    ----------
    doses : a fit or (voxels,) array_like in Gy, or a mapping from labels to up to six of them
    structure : DoseCase or (voxels,) array_like, optional
        A whole number for each voxel, or -1 for none. All voxels of a structure count as the same
        volume. A fit knows its own structures and goals.
    names : sequence of str, optional
        The name of each structure's number.
    """
    labelled = dict(doses) if isinstance(doses, Mapping) else {"dose": doses}
    if not 0 < len(labelled) <= len(_STYLES):
        raise InputError(f"there are {len(labelled)} doses; one picture takes 1 to {len(_STYLES)}")
    plans = {
        plain(str(label)): _histograms(dose, f"doses[{label!r}]", structure, names)
        for label, dose in labelled.items()
    }
    curves = [
        (name, label, plan[name])
        for name in dict.fromkeys(name for plan in plans.values() for name in plan)
        for label, plan in plans.items()
        if name in plan
    ]
    table = _TABLE_LINE * (len(curves) + 1)
    figure = new_figure(8, _CURVES + table)
    axes, below = np.ravel(figure.subplots(2, height_ratios=[_CURVES - 0.6, table]))
    _draw_curves(axes, curves, list(plans))
    _draw_table(below, curves, several=len(plans) > 1)
    for text in figure.legend(loc="outside right upper").get_texts():
        text.set_parse_math(False)
    return figure


def _histograms(
    dose: Any, name: str, structure: Any, names: Sequence[str] | None
) -> dict[str, Histogram]:
    if isinstance(dose, Fit):
        if dose.histograms and not isinstance(structure, DoseCase):
            return dose.histograms
        if not isinstance(structure, DoseCase):
            raise InputError(f"{name} is a fit without structures; pass its DoseCase too")
        dose = structure.matrix.dose(dose.fluence)
    if (dose := numeric(dose, name)).ndim != 1 or not dose.size:
        raise InputError(f"{name} has shape {dose.shape}; it must have one value a voxel")
    check_nonnegative(dose, name)
    if isinstance(structure, DoseCase):
        found = structure.histograms(dose)
    elif structure is None:
        found = {str(names[0]): Histogram.of(dose)} if names is not None and len(names) else {}
    else:
        voxels = labelled_voxels(check_structure(structure, names, len(dose)), names)
        found = {key: Histogram.of(dose[own]) for key, own in voxels.items()}
    return found or {"all voxels": Histogram.of(dose)}


def _draw_curves(axes: Any, curves: list[tuple[str, str, Histogram]], labels: list[str]) -> None:
    names = list(dict.fromkeys(name for name, *_ in curves))
    palette = require("matplotlib", "plot").colormaps[_COLOURS[len(names) > 10]]
    greatest = max(float(own.doses[0]) for *_, own in curves) or 1
    levels, named, kinds = np.linspace(0, 1.02 * greatest, 600), set(), {}
    for name, label, own in curves:
        colour, doses = palette(names.index(name) % palette.N), own.doses[:0:-1]
        volume = 100 * (1 - np.searchsorted(doses, levels) / len(doses))
        (line,) = axes.plot(levels, volume, linestyle=_STYLES[labels.index(label)], color=colour)
        line.set_label(None if name in named else plain(name))
        named.add(name)
        axes.scatter(list(map(own.dose_at, _MARKED)), 100 * _MARKED, 14, color=colour, zorder=3)
        for dose, share, least in own.goals:
            marker = "d" if share is None else ">" if least else "<"
            kinds[marker] = "mean" if share is None else "at least" if least else "at most"
            style = {"color": colour, "edgecolors": "black", "clip_on": False, "zorder": 4}
            if dose <= 1.25 * greatest:  # One that is further out would squeeze the curves.
                axes.scatter(dose, 100 * (share or 0), 60, marker=marker, **style)
    for dashes, label in zip(_STYLES, labels if len(labels) > 1 else (), strict=False):
        axes.plot([], [], linestyle=dashes, color="black", label=label)
    for marker, kind in kinds.items():
        axes.scatter([], [], marker=marker, color="white", edgecolors="k", label=f"goal: {kind}")
    axes.set(xlabel="dose (Gy)", ylabel="volume with at least that dose (%)", ylim=(0, 102))
    axes.set_xlim(left=0)
    axes.grid(alpha=0.3)


def _draw_table(axes: Any, curves: list[tuple[str, str, Histogram]], several: bool) -> None:
    rows = [["Gy", *curves[0][2].summary()]]
    for name, label, own in curves:
        rows.append([(plain(name)[:24] + f", {label[:20]}" * several), *own.summary().values()])
    widths = [0.44, *[0.14] * (len(rows[0]) - 1)]
    table = axes.table(rows, colWidths=widths, bbox=(0, 0, 1, 1), edges="open")
    table.auto_set_font_size(False)
    for (row, column), cell in table.get_celld().items():
        cell.set_text_props(size=9, parse_math=False, ha="right" if column else "left")
        cell.visible_edges = "" if row else "B"
    axes.set_axis_off()
