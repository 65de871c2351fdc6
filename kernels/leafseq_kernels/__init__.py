"""leafseq's Numba kernels: contiguous arrays in, arrays and numbers out.

The names exported here are public and can be called from ``@njit`` code. The submodules serve the
`leafseq` package and may change.
"""

from .convex.public import best_segment, project, prox
from .public import least_change, min_max, sweep
from .support.constraints import ICC, ICC_TGC, INVALID, NONE
from .timing.longest_path import delivery_time

__all__ = [
    "ICC",
    "ICC_TGC",
    "INVALID",
    "NONE",
    "best_segment",
    "delivery_time",
    "least_change",
    "min_max",
    "project",
    "prox",
    "sweep",
]
