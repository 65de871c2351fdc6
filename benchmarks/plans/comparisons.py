"""Reading and checking arcs, against only looking at them in pydicom."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pydicom

import leafseq

from ..harness import limit
from ..inputs import QUICK


def arcs(points):
    """Four turns of wandering leaves on a TrueBeam."""
    rng, leaves = np.random.default_rng(0), leafseq.Collimator.preset("millennium120")
    points, beams = 9 if QUICK else points, []
    for k in range(4):
        left, right = np.sort(rng.uniform(-60, 60, (2, points, 60)), axis=0).round(2)
        layer = leafseq.Layer(leaves.boundaries, left - 1, right)
        mu, angles = np.linspace(0, 120, points), np.linspace(-179, 179, points)
        beams.append(leafseq.Beam(f"arc {k}", mu, angles, (layer,), [-70, 70, -90, 90]))
    return leafseq.Plan(beams)


class Written:
    """A plan on disk, for as long as this lives."""

    def __init__(self, points):
        self._folder = tempfile.TemporaryDirectory()
        self.path, self.plan = Path(self._folder.name, "plan.dcm"), arcs(points)
        leafseq.write_dicom(self.path, self.plan)


def checked(file):
    return len(leafseq.check(file.path, "truebeam"))


def walked(file):
    return sum(
        len(device.LeafJawPositions) + point.GantryAngle + point.CumulativeMetersetWeight
        for beam in pydicom.dcmread(file.path).BeamSequence
        for point in beam.ControlPointSequence
        for device in point.BeamLimitingDevicePositionSequence
    )


def against_pydicom():
    file = Written(178)
    return partial(checked, file), partial(walked, file)


def growth():
    return partial(checked, Written(500)), partial(checked, Written(50))


COMPARISONS = [
    limit("`check`, a file of four arcs", "a walk through it in pydicom", against_pydicom),
    limit("`check`, 500 control points an arc", "50", growth),
]
