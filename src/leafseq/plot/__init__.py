"""Pictures. Needs the ``plot`` extra, which is imported only when something is drawn."""

from .angles import plot_angles
from .dvh import plot_dvh
from .overview import plot_plan
from .segments import plot_segmentation
from .tradeoff import plot_tradeoff
from .trajectory import plot_trajectory

__all__ = [
    "plot_angles",
    "plot_dvh",
    "plot_plan",
    "plot_segmentation",
    "plot_tradeoff",
    "plot_trajectory",
]
