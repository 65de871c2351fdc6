"""Segments for checked fields, by the sweep or the greedy method."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from leafseq_kernels.segments.sequencing import ANY, COLUMNS, STOP, Runs, compiled, sequence_stack
from leafseq_kernels.support.constraints import NONE
from leafseq_kernels.support.jit import Ints, Segments

from ..support.errors import InputError
from ..support.memory import MAX_BYTES, check_memory
from ..support.spelling import either, spelled

Method: TypeAlias = Literal["auto", "sweep", "greedy", "search"]
METHODS = get_args(Method)

_WORK = 60_000_000  # The greedy method's usual limit, in bixels visited: under a second.
_RUNS_FREE, _RUNS_CONSTRAINED = 4, 8
_NOISE = 0.4
_BYTES_PER_BIXEL = 120  # Of the field's copies, times and moments.
_BYTES_OF_PHASES = 210  # For each bixel, in a greedy run under a constraint.
_BYTES_OF_PYTHON = 2**27 + 2**26  # With Numba and its compiled code.


def runs_for(constraint: int, method: Method, seconds: float = 1.0) -> Runs | None:
    """Return the greedy runs, with the share of their work that fits in `seconds`; or None."""
    if method == "sweep":
        return None
    seeds = _RUNS_FREE if constraint == NONE else _RUNS_CONSTRAINED
    return 0, seeds, _NOISE, ANY, ANY, int(_WORK * min(seconds, 1.0))


def sequence(
    stack: Ints, constraint: int, runs: Runs | None, copies: int = 1
) -> tuple[Segments, list[list[int]]]:
    """Return all the fields' segments, and their table. So many `copies` must fit in memory."""
    count, m, n = stack.shape
    fixed, each = _BYTES_PER_BIXEL * m * n, 8 * (m + 1) * copies
    phases = _BYTES_OF_PHASES * m * n if runs and constraint else 0
    most = (MAX_BYTES - _BYTES_OF_PYTHON - fixed - phases) // each
    if most < 0:
        if phases:  # On so large a field, the runs would hardly get started anyway.
            return sequence(stack, constraint, None, copies)
        check_memory(fixed, "sequencing it", "use larger bixels")
    kernel = sequence_stack if phases else compiled
    table = np.empty((count, COLUMNS), np.int64)
    try:
        weights, left, right = segments = kernel(stack, constraint or None, runs, most, table)
    except MemoryError:
        raise InputError(f"memory ran out for its segments; {_fewer()}") from None
    rows = table.tolist()
    if (stop := rows[-1][STOP]) < 0 or most < 0:
        if phases:
            return sequence(stack, constraint, None, copies)
        check_memory(_BYTES_OF_PYTHON + fixed - stop * each, f"its {-stop} segments", _fewer())
    if 2 * stop < len(weights):
        segments = weights[:stop].copy(), left[:stop].copy(), right[:stop].copy()
    elif runs and stop < len(weights):
        segments = weights[:stop], left[:stop], right[:stop]
    return segments, rows


def _fewer() -> str:
    return f"round it to fewer {spelled('levels')}, or use {either('leafseq fit', 'fit')}"
