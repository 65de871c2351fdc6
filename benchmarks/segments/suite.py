"""asv: time and peak memory of sequencing."""

import leafseq

from ..harness import OnField, grid
from ..inputs import KINDS, SWEEP, field


class Segment(OnField):
    param_names = ("kind", "size", "constraint", "method")
    params = grid(KINDS, [15, 40, 400], SWEEP, ["sweep", "greedy"])

    def call(self, fluence, constraint, method):
        leafseq.segment(fluence, constraint=constraint, method=method)


class SegmentMany(OnField):
    param_names, params = ("kind", "size", "workers"), grid(KINDS[:2], [15, 40], [1, 2])

    def call(self, fluence, workers):
        leafseq.segment_many([fluence] * 20, workers=workers, constraint="icc")


class Verify(OnField):
    param_names, params = ("kind", "size", "constraint"), grid(KINDS[:1], [40, 400], SWEEP)

    def setup(self, kind, size, constraint):
        self.field = field(kind, (size, size))
        self.result = leafseq.segment(self.field, constraint=constraint, method="sweep")
        self.call(self.field, constraint)

    def call(self, fluence, constraint):
        leafseq.verify(self.result, fluence, constraint=constraint)


class Quantize(OnField):
    param_names, params = ("kind", "size"), grid(KINDS[:1], [40, 2000])

    def call(self, fluence):
        leafseq.quantize(fluence, 10)
