"""Pictures. Needs the ``plot`` extra, which is imported only when something is drawn."""

from .segments import FORMATS, Panel, plot_segmentation, plot_tradeoff, render

__all__ = ["FORMATS", "Panel", "plot_segmentation", "plot_tradeoff", "render"]
