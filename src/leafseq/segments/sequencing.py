"""Segments for a checked field, by each of the methods that need no solver."""

from typing import Literal, TypeAlias

from leafseq_kernels.segments.greedy import WORK, greedy
from leafseq_kernels.segments.sweep import sweep
from leafseq_kernels.support.constraints import NONE
from leafseq_kernels.support.jit import Ints, Segments

from ..support.memory import MAX_BYTES, check_memory

Method: TypeAlias = Literal["auto", "sweep", "greedy", "search"]


def sequence(field: Ints, constraint: int, method: Method, seconds: float = 1.0) -> Segments:
    """Sweep, or take greedy segments with the share of its work that fits in `seconds`."""
    bytes_each = 8 * (len(field) + 1)
    max_count = MAX_BYTES // bytes_each
    if method == "sweep":
        segments, needed = sweep(field, constraint, max_count)
    else:
        max_work = int(WORK * min(seconds, 1.0))
        segments, needed = greedy(
            field, None if constraint == NONE else constraint, max_count, max_work
        )
    check_memory(needed * bytes_each, "the leaf positions", "use fewer levels=")
    return segments
