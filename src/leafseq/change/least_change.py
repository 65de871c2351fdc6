"""Least total change within a given time, under the sweep constraints."""

from typing import Literal, TypeAlias

import numpy as np

from leafseq_kernels.change import flow
from leafseq_kernels.change.dp import dp_row, table_shape
from leafseq_kernels.change.peaks import NO_CURVE, flatten_peaks
from leafseq_kernels.support.constraints import NONE
from leafseq_kernels.support.jit import Ints

from ..support.memory import check_memory
from ..support.request import Request

Method: TypeAlias = Literal["auto", "peaks", "dp", "flow"]


def closest(
    request: Request, max_time: int, method: Method = "auto", bends: Ints = NO_CURVE
) -> Ints:
    """Return the closest field within a feasible time; fill in `bends` unless it is empty."""
    field, delta = request.field, request.delta
    if method == "dp":
        return _by_dp(field, delta, max_time)
    if method == "flow" or (request.code != NONE and len(field) > 1):
        size = flow.BYTES_PER_BIXEL * field.size
        check_memory(size, "the flow network", "use approximate with least_change=False")
        return flow.descend(field, delta, request.code, max_time, bends)
    check_memory(136 * field.shape[1], "a row's table of peaks", "pass least_change=False")
    return flatten_peaks(field, delta, max_time, bends)


def _by_dp(field: Ints, delta: Ints, max_time: int) -> Ints:
    rows = list(zip(field, np.maximum(field - delta, 0), field + delta, strict=True))
    states = max(int(v) * int(e) for v, e in (table_shape(*row, max_time) for row in rows))
    size = 8 * (field.shape[1] + 2) * states
    check_memory(size, "the table of method='dp'", "use method='peaks'")
    return np.array([dp_row(*row, max_time) for row in rows])
