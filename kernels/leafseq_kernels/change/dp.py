"""Least total change within a given time, by dynamic programming (Theorems 4 and 6).

Idea: the state is a column, the value taken there, and the rises so far. Rises are stored as an
excess over the fewest possible, which is O(δn) however large the entries are. A fall keeps the
rises and a climb keeps the falls, so two running minima replace the loop over previous values.
Invariant: cost[j, v, e] is the least change of columns 0..j with value low[j] + v and excess e.
Cost: O(δ²n²) time and memory a row, within the theorem's O(δ³n²).
"""

import numpy as np

from ..support.jit import Ints, kernel

_NEVER = 2**60


@kernel
def table_shape(row: Ints, low: Ints, high: Ints, max_time: int) -> tuple[int, int]:
    """Return how many values and excesses the row's table needs: none if it is quick enough."""
    exact = least = before = level = spread = 0
    for j in range(len(row)):
        exact += max(0, row[j] - before)
        least += max(0, low[j] - level)
        before, level = row[j], min(max(level, low[j]), high[j])
        spread = max(spread, high[j] - low[j])
    return (spread + 1, max_time - least + spread + 1) if exact > max_time else (0, 0)


@kernel
def dp_row(row: Ints, low: Ints, high: Ints, max_time: int) -> Ints:
    """Return the closest row between `low` and `high` within a feasible `max_time`."""
    n = len(row)
    values, excesses = table_shape(row, low, high, max_time)
    result = row.copy()
    if values == 0:
        return result
    cost = np.full((n, values, excesses), _NEVER)
    falling, climbing = np.full((values, excesses), _NEVER), np.full((values, excesses), _NEVER)
    falling[0, 0] = climbing[0, 0] = 0
    least = np.zeros(n + 1, np.int64)
    level = floor = roof = 0
    for j in range(n):
        forced = max(0, low[j] - level)
        least[j + 1] = least[j] + forced
        level = min(max(level, low[j]), high[j])
        for value in range(low[j], high[j] + 1):
            source = min(max(value, floor), roof) - floor
            shift = forced - max(0, value - roof)
            for e in range(max(0, -shift), min(excesses, excesses - shift)):
                best = climbing[source, e + shift] if value >= floor else _NEVER
                if value <= roof:
                    best = min(best, falling[source, e + shift])
                cost[j, value - low[j], e] = best + abs(value - row[j])
        floor, roof = low[j], high[j]
        for v in range(roof - floor + 1):
            w = roof - floor - v
            for e in range(excesses):
                climbing[v, e] = min(cost[j, v, e], climbing[v - 1, e - 1] if v and e else _NEVER)
                falling[w, e] = min(cost[j, w, e], falling[w + 1, e] if v else _NEVER)

    after = 0
    for j in range(n - 1, -1, -1):
        best, spent = _NEVER, 0
        for value in range(low[j], high[j] + 1):
            slack = max_time - max(0, after - value) - least[j + 1]
            for e in range(min(slack + 1, excesses)):
                if cost[j, value - low[j], e] < best:
                    best, spent, result[j] = cost[j, value - low[j], e], least[j + 1] + e, value
        after, max_time = result[j], spent
    return result
