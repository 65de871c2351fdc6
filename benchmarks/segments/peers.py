"""Other sequencers. Each builder does its set-up, then returns the call that is timed."""

import importlib.util
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import optimize, sparse

from ..harness import UnavailableError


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


def milp_tgc(fields):
    """`scipy.optimize.milp` on the plain layered flow: an arc for each legal pair of spans."""

    def program(a):
        m, n = a.shape
        columns = np.arange(n)
        spans = np.array([(x <= columns) & (columns < y) for y in range(n + 1) for x in range(y)])
        rows = [np.vstack([spans[~(spans & (row == 0)).any(1)], columns < 0]) for row in a]
        blocks = [[None] * (2 * m - 1) for _ in range(3 * m - 2)]
        for i, masks in enumerate(rows):
            blocks[i][i] = sparse.csr_array(masks.T.astype(float))
        for i in range(m - 1):
            upper, lower = rows[i], rows[i + 1]
            clash = (upper & (a[i] <= a[i + 1])) @ ~lower.T | ~upper @ (
                lower & (a[i + 1] <= a[i])
            ).T
            for side, ends in enumerate(np.nonzero(~clash)):
                nodes = sparse.eye_array(len(rows[i + side]), format="csc")
                blocks[m + 2 * i + side][i + side] = -nodes
                blocks[m + 2 * i + side][m + i] = nodes[:, ends]
        matrix = sparse.block_array(blocks, format="csc")
        target = np.r_[a.ravel(), np.zeros(matrix.shape[0] - a.size)]
        variables = np.arange(matrix.shape[1])
        return {
            "c": variables < len(rows[0]),
            "integrality": variables < sum(map(len, rows)),
            "constraints": optimize.LinearConstraint(matrix, target, target),
        }

    programs = [program(a) for a in fields]
    return lambda: [round(optimize.milp(**p).fun) for p in programs]
