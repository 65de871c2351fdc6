"""asv: time and peak memory of sequencing."""

import leafseq

from ..harness import OnField, grid
from ..inputs import KINDS, SWEEP


class Segment(OnField):
    param_names = ("kind", "size", "constraint", "method")
    params = grid(KINDS, [15, 40, 400], SWEEP, ["sweep", "greedy"])

    def call(self, fluence, constraint, method):
        leafseq.segment(fluence, constraint=constraint, method=method)
