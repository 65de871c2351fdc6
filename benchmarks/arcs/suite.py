"""asv: time and peak memory of an arc."""

from ..harness import grid
from ..inputs import QUICK
from .comparisons import fitting, synthetic_case


class FitArc:
    param_names = ("sectors", "machine", "constraint")
    params = grid([36, 90], ["truebeam", "versa"], ["none", "icc"])
    timeout = 300

    def setup(self, sectors, machine, constraint):
        effort = 0.005 if QUICK else 0.25
        self.call = fitting(synthetic_case(sectors), machine, constraint=constraint, effort=effort)
        self.call(effort=0.002)

    def time_call(self, *_):
        self.call()

    def peakmem_call(self, *_):
        self.call()
