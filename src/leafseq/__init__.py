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

__all__ = [
    "Approximation",
    "Constraint",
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
    "min_max_sequence",
    "quantize",
    "segment",
    "segment_many",
    "subgradient",
    "tradeoff",
    "verify",
]
