"""asv: time and peak memory of the fits."""

import leafseq

from ..dose.phantom import phantom, phantom_case
from ..harness import OnField, grid
from ..inputs import SWEEP
from .comparisons import fitting


class Fit(OnField):
    param_names = ("kind", "size", "constraint")
    params = grid(["smooth"], [15, 100], SWEEP[:2])

    def call(self, fluence, constraint):
        leafseq.fit(fluence, max_segments=5, constraint=constraint)


class FitForMachine:
    param_names = ("machine",)
    params = grid(["truebeam", "truebeam_hd", "versa"])
    timeout = 300

    def setup(self, machine):
        self.case = phantom_case(voxel_mm=9)
        self.time_call(machine, 0.002)

    def time_call(self, machine, effort=0.1):
        leafseq.fit_dose(self.case, max_segments=35, machine=machine, effort=effort)


class FitDose:
    param_names = ("voxel_mm", "constraint")
    params = grid([9, 4], SWEEP[:2])
    timeout = 300

    def setup(self, voxel_mm, constraint):
        self.call = fitting(*phantom(voxel_mm=voxel_mm), constraint=constraint, effort=0.1)
        self.call(effort=0.002)

    def time_call(self, voxel_mm, constraint):
        self.call()

    def peakmem_call(self, voxel_mm, constraint):
        self.call()
