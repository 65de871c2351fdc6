"""asv: time and peak memory of plans as control points."""

import leafseq

from ..harness import grid
from .comparisons import Written, checked


class Arcs:
    param_names, params = ("points",), grid([178])

    def setup(self, points):
        self.file = Written(points)
        self.time_fluence(points)

    def time_check(self, points):
        checked(self.file)

    def peakmem_check(self, points):
        checked(self.file)

    def time_write(self, points):
        leafseq.write_dicom(self.file.path, self.file.plan)

    def time_fluence(self, points):
        self.file.plan.beams[0].fluence()
