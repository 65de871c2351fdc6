"""Least total change within a time budget, under the sweep constraints."""

from typing import Literal, TypeAlias

import numpy as np

from leafseq_kernels.change import flow
from leafseq_kernels.change.dp import dp_row, table_shape
from leafseq_kernels.change.peaks import flatten_peaks
from leafseq_kernels.support.constraints import NONE
from leafseq_kernels.support.jit import Ints
from leafseq_kernels.timing.longest_path import timing

from ..support import checks as _checks

Method: TypeAlias = Literal["auto", "peaks", "dp", "flow"]

_NO_CURVE = np.zeros(0, np.int64)
_BIXELS_PER_SLICE = 2**20


def closest(
    field: Ints,
    delta: Ints,
    rule: int,
    budget: int,
    method: Method = "auto",
    bends: Ints = _NO_CURVE,
) -> Ints:
    """Return the closest field within a feasible budget; fill in `bends` unless it is empty."""
    if method == "dp":
        return _by_dp(field, delta, budget)
    if method == "flow" or (rule != NONE and len(field) > 1):
        return _by_flow(field, delta, rule, budget, bends)
    _checks.room_for(136 * field.shape[1], "a row's table of peaks", "pass least_change=False")
    return flatten_peaks(field, delta, budget, bends)


def _by_flow(field: Ints, delta: Ints, rule: int, budget: int, bends: Ints) -> Ints:
    size = flow.BYTES_PER_BIXEL * field.size
    _checks.room_for(size, "the flow network", "use approximate with least_change=False")
    opens, closes = timing(field, _checks.EXACT, rule)
    times, spare, bixels = flow.network(field, delta, rule, opens, closes)
    end, price = int(closes[:, -1].max()), 0
    searches = 1 + _BIXELS_PER_SLICE // field.size  # Ctrl-C gets through between slices.
    while end > budget:
        end, price = flow.shorten(
            times, spare, bixels, field.shape[1], rule, end, price, budget, bends, searches
        )
    return (times[1::2] - times[::2]).reshape(field.shape)


def _by_dp(field: Ints, delta: Ints, budget: int) -> Ints:
    rows = list(zip(field, np.maximum(field - delta, 0), field + delta, strict=True))
    states = max(int(v) * int(e) for v, e in (table_shape(*row, budget) for row in rows))
    size = 8 * (field.shape[1] + 2) * states
    _checks.room_for(size, "the table of method='dp'", "use method='peaks'")
    return np.array([dp_row(*row, budget) for row in rows])
