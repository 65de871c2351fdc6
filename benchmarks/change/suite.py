"""asv: time and peak memory of the least change."""

import leafseq

from ..harness import OnField, grid
from ..inputs import KINDS, SWEEP


class Approximate(OnField):
    param_names = ("kind", "size", "constraint")
    params = grid(KINDS, [15, 40, 400], SWEEP)

    def call(self, fluence, constraint):
        leafseq.approximate(fluence, constraint=constraint, delta=2)


class DynamicProgram(OnField):
    """The work grows with the bixels, the time and the square of the tolerance."""

    param_names = ("kind", "size", "delta")
    params = grid(KINDS, [40, 126, 400], [1, 4])

    def call(self, fluence, delta):
        leafseq.approximate(fluence, delta=delta, method="dp")


class Tradeoff(OnField):
    param_names = ("kind", "size", "constraint")
    params = grid(KINDS, [40, 300], SWEEP)

    def call(self, fluence, constraint):
        leafseq.tradeoff(fluence, constraint=constraint, delta=2)
