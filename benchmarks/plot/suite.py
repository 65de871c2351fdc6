"""asv: time to draw each picture."""

import io

import leafseq

from ..harness import grid
from ..inputs import field
from ..machine.suite import placed


class Plot:
    param_names = ("picture",)
    params = grid(["segmentation", "plan", "tradeoff", "trajectory", "dvh"])

    def setup(self, picture):
        fluence = field("smooth", (20, 20), top=10)
        beam, machine = placed(fluence).sequenced(), leafseq.Machine.preset("agility")
        self.subject = {
            "segmentation": lambda: leafseq.segment(fluence),
            "plan": lambda: [beam],
            "tradeoff": lambda: leafseq.tradeoff(fluence, delta=2),
            "trajectory": lambda: leafseq.sliding_window(beam, machine),
            "dvh": lambda: field("uniform", (10_000,)),
        }[picture]()
        self.time_call(picture)

    def time_call(self, picture):
        getattr(leafseq, f"plot_{picture}")(self.subject).savefig(io.BytesIO(), format="png")
