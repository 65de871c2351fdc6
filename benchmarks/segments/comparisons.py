"""Sequencing against other sequencers, and on two threads."""

from functools import partial

import leafseq

from ..harness import rival
from ..inputs import QUICK, example_plan, random_stack, square
from . import peers


def against_siochi(constraint, method):
    fields = example_plan()

    def ours():
        return [
            leafseq.segment(a, constraint=constraint, method=method).delivery_time for a in fields
        ]

    return ours, peers.portpy_siochi(fields)


def against_milp():
    fields = [square(5 if QUICK else 12)]

    def ours():
        return [leafseq.segment(a, constraint="tgc").delivery_time for a in fields]

    return ours, peers.milp_tgc(fields)


def many_workers(constraint, count):
    call = partial(leafseq.segment_many, random_stack((count, 20, 20)), constraint=constraint)
    return [lambda workers=workers: sum(map(len, call(workers=workers))) for workers in (2, 1)]


COMPARISONS = [
    rival("sweep, icc+tgc, example plan", "PortPy's Siochi", against_siochi, "icc+tgc", "sweep"),
    rival("greedy, icc+tgc, example plan", "PortPy's Siochi", against_siochi, "icc+tgc", "auto"),
    rival("`segment`, tgc, 12 x 12", "`milp` on the plain program", against_milp),
    rival("`segment_many`, icc, two workers", "one worker", many_workers, "icc", 100),
]
