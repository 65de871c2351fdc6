"""Multileaf-collimator leaf sequencing at provably least delivery time.

Research software, not a medical device.
"""

from ._approximate import approximate, tradeoff
from ._checks import Constraint
from ._errors import InputError, LeafseqError, MissingExtraError, TimeLimitError, VerificationError
from ._many import segment_many
from ._quantize import quantize
from ._results import Approximation, MinMaxSequence, Segmentation, Tradeoff
from ._rows import complexity, min_max_sequence
from ._segment import segment
from ._subgradient import subgradient
from ._time import delivery_time
from ._verify import verify
from ._version import __version__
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
