"""Multileaf-collimator leaf sequencing at provably least delivery time.

Research software, not a medical device.
"""

from ._pickles import use_public_names
from ._version import __version__
from .change.approximate import approximate, tradeoff
from .files import (
    Collimator,
    Field,
    FileNotice,
    Geometry,
    fields_from_bixels,
    read,
    write_dicom,
    write_json,
)
from .plot import plot_segmentation, plot_tradeoff
from .segments.many import segment_many
from .segments.quantize import quantize
from .segments.segment import segment
from .segments.verify import verify
from .support.checks import Constraint
from .support.errors import (
    InputError,
    LeafseqError,
    MissingExtraError,
    TimeLimitError,
    VerificationError,
)
from .support.results import Approximation, MinMaxSequence, Segmentation, Tradeoff
from .timing.delivery_time import delivery_time
from .timing.rows import complexity, min_max_sequence
from .timing.subgradient import subgradient

__all__ = [
    "Approximation",
    "Collimator",
    "Constraint",
    "Field",
    "FileNotice",
    "Geometry",
    "InputError",
    "LeafseqError",
    "MinMaxSequence",
    "MissingExtraError",
    "Segmentation",
    "TimeLimitError",
    "Tradeoff",
    "VerificationError",
    "__version__",
    "approximate",
    "complexity",
    "delivery_time",
    "fields_from_bixels",
    "min_max_sequence",
    "plot_segmentation",
    "plot_tradeoff",
    "quantize",
    "read",
    "segment",
    "segment_many",
    "subgradient",
    "tradeoff",
    "verify",
    "write_dicom",
    "write_json",
]

use_public_names()
