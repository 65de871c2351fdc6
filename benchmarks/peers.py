"""Rival implementations. Each builder does its set-up, then returns the call that is timed."""

import importlib.util
from pathlib import Path
from types import SimpleNamespace

import numpy as np


class UnavailableError(Exception):
    """A peer or a data set is not on this machine."""


def numpy_time(a):
    return np.maximum(np.diff(a, prepend=0), 0).sum(1).max()


def portpy_siochi(fields):
    """PortPy's sequencer on a stand-in plan whose look-ups cost next to nothing."""
    package = importlib.util.find_spec("portpy")
    if package is None:
        raise UnavailableError("needs PortPy (make peers)")
    path = Path(package.origin).parent / "photon" / "utils" / "leaf_sequencing_siochi.py"
    spec = importlib.util.spec_from_file_location("siochi", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    beamlet = {"position_x_mm": [0.0], "position_y_mm": [0.0], "width_mm": [5.0]}

    def arguments(a):
        grid = np.arange(a.size).reshape(a.shape)
        plan = SimpleNamespace(
            beams=SimpleNamespace(get_all_beam_ids=lambda: [0], get_gantry_angle=lambda beam_id: 0),
            inf_matrix=SimpleNamespace(
                A=np.empty((0, a.size)),
                get_bev_2d_grid=lambda **_: grid,
                get_beamlet_info=lambda _: beamlet,
            ),
        )
        return plan, {"optimal_intensity": a.ravel().astype(float)}, int(a.max())

    calls = [arguments(a) for a in fields]
    return lambda: [round(sum(module.leaf_sequencing_siochi(*call)[0]["MU"])) for call in calls]
