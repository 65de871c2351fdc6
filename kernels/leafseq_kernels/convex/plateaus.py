"""Projection and proximal step without constraints, by following each row's plateaus.

Idea: put a price on a row's time. As it grows, each peak sinks and each valley rises at the price
over its width, and plateaus that meet stay merged; the answer is that row clipped at 0. Jump from
event to event (a merge, or a plateau crossing 0) until the row is quick enough. The proximal step
lowers all rows' time together, until their prices add up to the step.
Invariant: until its next event, a row's time is ``height - price * speed``.
Cost: O(mn log n) for the projection, and O(log m) more an event for the proximal step.
"""

from typing import NamedTuple

import numpy as np

from ..support.jit import Reals, helper, inline, kernel
from ..support.tournament import leaves_for, play_all, set_key, winner
from ..timing.complexity import slowest_row

# Columns of a row's table; a plateau lives at its first column. _RISE is 1 if it lies above the
# plateau before it, else 0. _LIT is 1 while it is above zero.
_MEAN, _SPEED, _WIDTH, _RISE, _LIT, _BEFORE = range(6)
_COLUMNS = 6


class Row(NamedTuple):
    table: Reals
    events: Reals  # A tournament of the prices at which something happens to each plateau.


@inline
def _next(table: Reals, k: int) -> int:
    return k + int(table[np.uint64(k), _WIDTH])


@inline
def _crossing(table: Reals, k: int) -> float:
    """The price at which a plateau passes zero."""
    at = np.uint64(k)
    crosses = table[at, _SPEED] * (table[at, _LIT] - 0.5) > 0
    return float(table[at, _MEAN] / table[at, _SPEED]) if crosses else np.inf


@inline
def _event(table: Reals, k: int) -> float:
    at, after = np.uint64(k), np.uint64(_next(table, k))
    closing = table[at, _SPEED] - table[after, _SPEED]
    meeting = (table[at, _MEAN] - table[after, _MEAN]) / closing if closing != 0 else np.inf
    return min(meeting, _crossing(table, k))


@inline
def _share(table: Reals, k: int) -> tuple[float, float]:
    """A plateau's part of the row's height and speed."""
    at = np.uint64(k)
    sign = table[at, _SPEED] * table[at, _WIDTH] * table[at, _LIT]
    return sign * max(table[at, _MEAN], -1e300), sign * table[at, _SPEED]


@helper
def _start(field: Reals, i: int, row: Row) -> tuple[float, float]:
    """Set up row i at price 0; return its height and speed."""
    table, events = row
    n, size = field.shape[1], len(events) // 2
    for k in range(size):
        events[size + k] = np.inf
    table[n, _MEAN], table[n, _SPEED], table[n, _RISE] = -np.inf, 0.0, 0.0
    height = speed = 0.0
    stop = n
    for k in range(n - 1, -1, -1):
        value, before = field[i, k], field[i, k - 1] if k else -np.inf
        if value == before and k:
            continue
        table[k, _MEAN], table[k, _WIDTH] = value, stop - k
        table[k, _RISE], table[k, _LIT] = value > before, value >= 0
        sign = (table[k, _RISE] - table[stop, _RISE]) * (value > -np.inf)
        table[k, _SPEED], table[stop, _BEFORE] = sign / (stop - k), k
        events[size + k] = _event(table, k)
        part = _share(table, k)
        height, speed, stop = height + part[0], speed + part[1], k
    play_all(events)
    return height, speed


@helper
def _advance(row: Row, height: float, speed: float) -> tuple[float, float]:
    """Carry out the next event; return the new height and speed."""
    table, events = row
    k = winner(events)
    old = _share(table, k)
    height, speed = height - old[0], speed - old[1]
    if _crossing(table, k) == events[1]:
        table[k, _LIT] = 1 - table[k, _LIT]
    else:
        other = _next(table, k)
        old, after = _share(table, other), _next(table, other)
        height, speed = height - old[0], speed - old[1]
        total = table[k, _MEAN] * table[k, _WIDTH] + table[other, _MEAN] * table[other, _WIDTH]
        table[k, _MEAN], table[k, _WIDTH] = total / (after - k), after - k
        table[k, _SPEED] = (table[k, _RISE] - table[after, _RISE]) / (after - k)
        table[after, _BEFORE] = k
        set_key(events, other, np.inf)
        if k > 0:
            before = int(table[k, _BEFORE])
            set_key(events, before, _event(table, before))
    set_key(events, k, _event(table, k))
    new = _share(table, k)
    return height + new[0], speed + new[1]


@helper
def _time_at_event(row: Row, height: float, speed: float) -> float:
    return float(height - row.events[1] * speed) if row.events[1] < np.inf else -np.inf


@helper
def _finish(table: Reals, time: float, result: Reals, i: int) -> None:
    """Write the row of the given time. Sums are taken afresh, free of the events' rounding."""
    n = result.shape[1]
    height = speed = 0.0
    k = 0
    while k < n:
        part = _share(table, k)
        height, speed, k = height + part[0], speed + part[1], _next(table, k)
    price = max(0.0, (height - time) / speed) if speed > 0 else 0.0
    k = 0
    while k < n:
        level = max(0.0, table[k, _MEAN] - price * table[k, _SPEED]) * table[k, _LIT]
        for j in range(k, _next(table, k)):
            result[i, j] = level
        k = _next(table, k)


@kernel
def project_rows(field: Reals, max_time: float, result: Reals) -> None:
    """Turn `result`, which holds the field clipped at 0, into its projection."""
    m, n = field.shape
    row = Row(np.empty((n + 1, _COLUMNS)), np.empty(2 * leaves_for(n)))
    for i in range(m):
        if slowest_row(result, i * n, 1, n) > max_time:
            height, speed = _start(field, i, row)
            while _time_at_event(row, height, speed) > max_time:
                height, speed = _advance(row, height, speed)
            _finish(row.table, max_time, result, i)


@kernel
def prox_rows(field: Reals, step: float, result: Reals) -> None:
    """Turn `result`, which holds the field clipped at 0, into its proximal point."""
    m, n = field.shape
    tables, events = np.empty((m, n + 1, _COLUMNS)), np.empty((m, 2 * leaves_for(n)))
    heights, speeds, started = np.zeros(m), np.zeros(m), np.zeros(m, np.bool_)
    rows = np.full(2 * leaves_for(m), np.inf)  # Minus the time at each row's next event.
    for i in range(m):
        rows[len(rows) // 2 + i] = -slowest_row(result, i * n, 1, n)
    play_all(rows)
    total = slope = 0.0  # The prices add up to ``total - slope * time``.
    while rows[1] < 0 and total + slope * rows[1] < step:
        i = winner(rows)
        row = Row(tables[i], events[i])
        if started[i]:
            height, speed = _advance(row, heights[i], speeds[i])
            total, slope = total - heights[i] / speeds[i], slope - 1 / speeds[i]
        else:
            height, speed = _start(field, i, row)
        if speed < 0.5 / n:  # No peak is left, so the time is 0 but for rounding.
            total = 0.0
            break
        started[i], heights[i], speeds[i] = True, height, speed
        total, slope = total + height / speed, slope + 1 / speed
        set_key(rows, i, -_time_at_event(row, height, speed))
    time = max(0.0, (total - step) / slope) if slope > 0 else 0.0
    for i in range(m):
        if started[i] and time > 0:
            _finish(tables[i], time, result, i)
        elif time == 0:
            for j in range(n):
                result[i, j] = 0.0
