"""Least total change within a given time, under the sweep constraints."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from leafseq_kernels.change import flow
from leafseq_kernels.change.dp import dp_row, table_shape
from leafseq_kernels.change.peaks import NO_CURVE, flatten_peaks
from leafseq_kernels.support.constraints import NONE
from leafseq_kernels.support.jit import Ints
from leafseq_kernels.timing.longest_path import timing

from ..support.clock import Deadline
from ..support.memory import check_memory
from ..support.request import Request
from ..support.spelling import either

Method: TypeAlias = Literal["auto", "peaks", "dp", "flow"]


_BIXELS_PER_SLICE = 2**21


def closest(
    request: Request, max_time: int, method: Method = "auto", bends: Ints = NO_CURVE
) -> tuple[Ints, bool]:
    """Return a field within a feasible time, and whether there was time to find the closest.

    `bends` is filled in unless it is empty.
    """
    field, delta, deadline = request.field, request.delta, Deadline(request.time_limit)
    if method == "flow" or (request.code != NONE and len(field) > 1):
        check_memory(flow.BYTES_PER_BIXEL * field.size, "the flow network", _without_change())
        return flow.descend(field, delta, request.code, max_time, bends, deadline.left)
    if method == "dp":
        return _by_dp(field, delta, max_time, deadline)
    check_memory(136 * field.shape[1], "a row's table of peaks", _without_change())
    rows = 1 + _BIXELS_PER_SLICE // field.shape[1]
    if len(field) <= rows:
        return flatten_peaks(field, delta, max_time, bends), True
    return _by_rows(field, delta, rows, deadline, lambda a, d: flatten_peaks(a, d, max_time, bends))


def _by_rows(
    field: Ints, delta: Ints, rows: int, deadline: Deadline, solve: Callable[[Ints, Ints], Ints]
) -> tuple[Ints, bool]:
    """Solve a few independent rows at a time. Past the deadline, the rest are only made quick."""
    result, proven = np.empty_like(field), True
    for first in range(0, len(field), rows):
        part = slice(first, first + rows)
        own = delta[part] if delta.size > 1 else delta
        if proven := proven and bool(not first or deadline.left()):
            result[part] = solve(field[part], own)
        else:
            opens, closes = timing(field[part], own, NONE)
            result[part] = closes - opens
    return result, proven


def _by_dp(field: Ints, delta: Ints, max_time: int, deadline: Deadline) -> tuple[Ints, bool]:
    rows = zip(field, np.maximum(field - delta, 0), field + delta, strict=True)
    states = max(int(v) * int(e) for v, e in (table_shape(*row, max_time) for row in rows))
    size = 8 * (field.shape[1] + 2) * states
    check_memory(size, "the table of method='dp'", "use method='peaks'")

    def solve(part: Ints, own: Ints) -> Ints:
        rows = zip(part, np.maximum(part - own, 0), part + own, strict=True)
        return np.array([dp_row(*row, max_time) for row in rows])

    return _by_rows(field, delta, 1 + 2**27 // (size + 2**12), deadline, solve)


def _without_change() -> str:
    return either("leave out --delta", "use approximate with least_change=False")
