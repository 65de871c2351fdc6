"""asv: time and peak memory of the least change."""

import leafseq

from ..harness import OnField, grid
from ..inputs import KINDS, SWEEP


class Approximate(OnField):
    param_names = ("kind", "size", "constraint")
    params = grid(KINDS, [15, 40, 400], SWEEP)

    def call(self, fluence, constraint):
        leafseq.approximate(fluence, constraint=constraint, delta=2)
