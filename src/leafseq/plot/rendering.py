"""Figures as the bytes of a file."""

import io
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..support.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg")


def render(figures: Iterable["Figure"], suffix: str) -> bytes:
    """A PDF has a page for each figure; the other formats take one."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if suffix == ".pdf":
            with require("matplotlib.backends.backend_pdf", "plot").PdfPages(stream) as pages:
                for figure in figures:
                    pages.savefig(figure)
        else:
            (figure,) = figures
            figure.savefig(stream, format=suffix[1:], dpi=100)
    return stream.getvalue()
