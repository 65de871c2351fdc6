"""Ask a SAT solver how far `search` is from the fewest segments under icc+tgc.

``python -m benchmarks.segments.count_proofs FOLDER [NUMBER ...]`` takes the CSV files in a folder,
or some of them by number. There is no time limit, and the hardest fields may never finish.

Group the segments by weight. In each group, count for every bixel the segments whose right leaf
covers it (`opens`), and add those that light it (`closes`). Legal segments make these counts obey
the inequalities of a sweep, and counts that obey them can be swept. So the formula is exact, and
free of the symmetry between segments of one weight.
"""

import itertools
import sys
from collections import namedtuple

import numpy as np

import leafseq

from ..harness import UnavailableError
from .counts import fields_in

TRUE = 1

Timing = namedtuple("Timing", "opens closes lit")


class Number(namedtuple("Number", "low high first")):
    """A whole number in a range, with a variable for each "at least", numbered from `first`."""

    def at_least(self, value):
        if value <= self.low:
            return TRUE
        return self.first + value - self.low - 1 if value <= self.high else -TRUE


class Formula:
    """Deliver a field in `time` with at most ``most[w]`` segments of each weight w."""

    def __init__(self, field, time, most):
        try:
            from pysat.solvers import Cadical195
        except ImportError:
            raise UnavailableError("needs PySAT (make peers)") from None
        self.field, self.solver, self._next = field, Cadical195([[TRUE]]), TRUE + 1
        earliest = earliest_openings(field)
        latest = time - field - earliest_openings(field[:, ::-1])[:, ::-1]
        self.count = spent = self.number(0, 0)
        total = Timing(*[self.grid(0, 0)] * 3)
        to_come = sum(weight * count for weight, count in most.items())
        for weight in sorted(most, reverse=True):
            used, group = self.group(weight, most[weight])
            to_come -= weight * most[weight]
            self.count = self.add(self.count, 1, used, 0, time)
            spent = self.add(spent, weight, used, time - to_come, time)
            # The weighted sum of the groups is a sweep of the field, which narrows every range.
            lows = [low - to_come for low in (earliest, earliest + field, field)]
            highs = latest, latest + field, field
            add = np.frompyfunc(self.add, 5, 1)
            parts = zip(total, group, lows, highs, strict=True)
            total = Timing(*(add(x, weight, y, low, high) for x, y, low, high in parts))
        self.sweep(total)
        for opens, closes, entry in zip(
            total.opens.flat, total.closes.flat, field.flat, strict=True
        ):
            self.equate(opens, 1, self.number(entry, entry), closes)

    def limit(self, count):
        """Allow only `count` segments from now on, and say whether they are enough."""
        self.clause(-self.count.at_least(count + 1))
        return self.solver.solve()

    def clause(self, *literals):
        if TRUE not in literals:
            self.solver.add_clause(literals)

    def number(self, low, high):
        number = Number(int(low), int(high), self._next)
        self._next += max(0, number.high - number.low)
        for value in range(number.low + 1, number.high):
            self.clause(number.at_least(value), -number.at_least(value + 1))
        if low > high:
            self.clause(-TRUE)
        return number

    def grid(self, low, high):
        return np.frompyfunc(self.number, 2, 1)(np.full(self.field.shape, low), high)

    def order(self, smaller, larger):
        for value in range(smaller.low, smaller.high + 1):
            self.clause(-smaller.at_least(value), larger.at_least(value))

    def equate(self, x, weight, y, z):
        """Demand ``x + weight * y == z``."""
        for p, q in itertools.product(range(x.low, x.high + 1), range(y.low, y.high + 1)):
            self.clause(-x.at_least(p), -y.at_least(q), z.at_least(p + weight * q))
            self.clause(x.at_least(p + 1), y.at_least(q + 1), -z.at_least(p + weight * q + 1))

    def add(self, x, weight, y, low, high):
        """Return ``x + weight * y``, and demand that it lies in a range."""
        z = self.number(max(low, x.low + weight * y.low), min(high, x.high + weight * y.high))
        self.equate(x, weight, y, z)
        return z

    def group(self, weight, most):
        """Return the number of segments of one weight, and their timing."""
        used = self.number(0, most)
        lit = self.grid(0, np.minimum(most, self.field // weight))
        timing = Timing(self.grid(0, most), self.grid(0, most), lit)
        for opens, closes, open_for in zip(*(part.flat for part in timing), strict=True):
            self.equate(opens, 1, open_for, closes)
        for last in timing.closes[:, -1]:
            self.order(last, used)
        self.sweep(timing)
        return used, timing

    def sweep(self, timing):
        """Leaves move one way, and a bixel is open only while a brighter neighbour is."""
        opens, closes, _ = timing
        for i, j in np.ndindex(self.field.shape):
            if j:
                self.order(opens[i, j - 1], opens[i, j])
                self.order(closes[i, j - 1], closes[i, j])
            for k in (i - 1, i + 1):
                if 0 <= k < len(self.field) and self.field[i, j] <= self.field[k, j]:
                    self.order(opens[k, j], opens[i, j])
                    self.order(closes[i, j], closes[k, j])


def earliest_openings(field):
    """As the `timing` kernel, which a proof about leafseq must not rely on."""
    opens = np.zeros(field.shape, int)
    m, n = field.shape
    pairs = [(i, i - 1) for i in range(1, m)] + [(i - 1, i) for i in range(m - 1, 0, -1)]
    for j in range(n):
        if j:
            opens[:, j] = opens[:, j - 1] + np.maximum(0, field[:, j - 1] - field[:, j])
        for i, k in pairs:
            opens[i, j] = max(opens[i, j], opens[k, j] + min(0, field[k, j] - field[i, j]))
    return opens


def fewest(field, time, count):
    """Return the fewest segments that deliver the field in `time`, given that `count` do."""
    most, heavy = {1: count, 2: min(count, time // 2)}, 0
    # Bounding each weight's share keeps the formula small.
    for weight in range(field.max(), 2, -1):
        while (ones := time - weight * (heavy + 1)) >= 0:
            if not Formula(field, time, {weight: heavy + 1, 1: ones}).limit(time):
                break
            heavy += 1
        if heavy:
            most[weight] = heavy
    formula = Formula(field, time, most)
    while formula.limit(count - 1):
        count -= 1
    return count


def main(folder, numbers):
    fields = fields_in(folder)
    print("map  search  fewest")
    for number in numbers or range(len(fields)):
        found = leafseq.segment(fields[number], constraint="icc+tgc", method="search", time_limit=2)
        least = fewest(fields[number], found.delivery_time, len(found))
        print(f"{number:3}  {len(found):6}  {least:6}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1], [int(word) for word in sys.argv[2:]])
