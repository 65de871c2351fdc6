"""asv: time and peak memory of the free fluence, and of choosing beams."""

import leafseq

from ..harness import grid
from ..inputs import QUICK
from .comparisons import FIVE, example


class InnerFitFluence:
    """Five of 36 beams."""

    param_names, params = ("penalty",), grid(["0", "none", "icc"])

    def setup(self, penalty):
        self.fit, self.case = leafseq.fit_fluence, example("36beam_10mm")
        self.options = {} if penalty == "0" else {"time_penalty": 1, "constraint": penalty}
        self.time_call(penalty)

    def time_call(self, penalty):
        self.fit(self.case, beams=FIVE, **self.options)


class ChooseBeams:
    param_names, params = ("workers",), grid([1, 2])

    def setup(self, workers):
        self.choose, self.case = leafseq.choose_beams, example("36beam_10mm")
        self.choose(self.case, 5, effort=0.01)

    def time_call(self, workers):
        self.choose(self.case, 5, effort=0.01 if QUICK else 0.1, workers=workers)

    def peakmem_call(self, workers):
        self.time_call(workers)
