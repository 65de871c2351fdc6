"""asv: time and peak memory of sequencing."""

import leafseq

from ..harness import OnField, grid
from ..inputs import KINDS, SWEEP, clinical, field


class Segment(OnField):
    param_names = ("kind", "size", "constraint", "method")
    params = grid(KINDS, [15, 40, 400], SWEEP, ["sweep", "greedy"])

    def call(self, fluence, constraint, method):
        leafseq.segment(fluence, constraint=constraint, method=method)


class SegmentMany(OnField):
    param_names, params = ("kind", "size", "workers"), grid(KINDS[:2], [15, 40], [1, 2])

    def call(self, fluence, workers):
        leafseq.segment_many([fluence] * 20, workers=workers, constraint="icc")


class InnerSegment:
    """A call for each of 100 fields, or of 5 where that is slow."""

    param_names = ("method", "constraint")
    params = grid(["sweep", "greedy"], SWEEP[:2])

    def setup(self, method, constraint):
        self.fields = list(clinical(5 if (method, constraint) == ("greedy", "icc") else 100))
        self.time_calls(method, constraint)

    def time_calls(self, method, constraint):
        for fluence in self.fields:
            leafseq.segment(fluence, method=method, constraint=constraint)


class InnerSegmentMany:
    param_names, params = ("job", "workers"), grid(["sweep icc", "greedy none"], [1, 2])

    def setup(self, job, workers):
        self.stack = clinical(2000)
        self.time_call(job, workers)

    def time_call(self, job, workers):
        method, constraint = job.split()
        leafseq.segment_many(self.stack, method=method, constraint=constraint, workers=workers)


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
