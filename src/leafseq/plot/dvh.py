"""Dose-volume histograms."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import check_nonnegative, numeric, require_all
from ..support.errors import InputError
from ..support.notices import plain
from .drawing import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3))]


def plot_dvh(
    doses: Mapping[str, ArrayLike] | ArrayLike,
    structure: ArrayLike | None = None,
    names: Sequence[str] | None = None,
) -> "Figure":
    """Compare doses: a colour for each structure, and a line style for each dose.

    Parameters
    ----------
    doses : (voxels,) array_like, or a mapping from labels to up to six of them
    structure : (voxels,) array_like, optional
        A whole number for each voxel. All voxels of a structure count as the same volume.
    names : sequence of str, optional
        The name of each structure's number.
    """
    labelled = dict(doses) if isinstance(doses, Mapping) else {"dose": doses}
    if not 0 < len(labelled) <= len(_STYLES):
        raise InputError(f"there are {len(labelled)} doses; one picture takes 1 to {len(_STYLES)}")
    arrays = {label: numeric(dose, f"doses[{label!r}]") for label, dose in labelled.items()}
    voxels = next(iter(arrays.values())).size
    structure = np.zeros(voxels, int) if structure is None else numeric(structure, "structure")
    for name, array in [
        *((f"doses[{k!r}]", a) for k, a in arrays.items()),
        ("structure", structure),
    ]:
        if array.shape != (voxels,) or not voxels:
            raise InputError(f"{name} has shape {array.shape}; it must have one value a voxel")
        check_nonnegative(array, name)
    require_all(structure, "structure", lambda x: x == np.floor(x), "a whole number")
    if names is not None:
        require_all(
            structure,
            "structure",
            lambda x: x < len(names),
            f"below {len(names)}, the number of names",
        )

    figure = new_figure(8, 4.5)
    axes = figure.subplots()
    levels = np.linspace(0, 1.02 * max(float(dose.max()) for dose in arrays.values()) or 1, 600)
    for colour, number in enumerate(np.unique(structure).astype(int)):
        name = f"structure {number}" if names is None else plain(str(names[number]))
        for k, dose in enumerate(arrays.values()):
            own = np.sort(dose[structure == number])
            volume = 100 * (1 - np.searchsorted(own, levels) / len(own))
            axes.plot(
                levels, volume, linestyle=_STYLES[k], color=f"C{colour}", label=None if k else name
            )
    for style, label in zip(_STYLES, arrays if len(arrays) > 1 else (), strict=False):
        axes.plot([], [], linestyle=style, color="black", label=plain(str(label)))
    axes.set(
        xlabel="dose",
        ylabel="volume with at least that dose (%)",
        xlim=(0, levels[-1]),
        ylim=(0, 102),
    )
    axes.grid(alpha=0.3)
    for text in figure.legend(loc="outside right upper").get_texts():
        text.set_parse_math(False)
    return figure
