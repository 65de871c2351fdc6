"""QP solvers on the timing program. Each builder makes the matrices and returns the timed call."""

from functools import partial

import numpy as np
from scipy import sparse

import leafseq

from ..harness import UnavailableError


def timing_program(a, max_time, icc):
    """Minimise ``t @ P @ t / 2 + q @ t`` over ``A @ t <= b``, for times t; also the map to x."""
    opens, closes = np.arange(2 * a.size).reshape(2, *a.shape)
    nodes = sparse.eye_array(2 * a.size, format="csr")
    order = [(opens[:, :-1], opens[:, 1:]), (closes[:, :-1], closes[:, 1:]), (opens, closes)]
    order += [(opens[1:], closes[:-1]), (opens[:-1], closes[1:])] * icc
    rows = [nodes[before.ravel()] - nodes[after.ravel()] for before, after in order]
    matrix = sparse.vstack([*rows, -nodes[opens[:, 0]], nodes[closes[:, -1]]])
    limits = np.r_[np.zeros(matrix.shape[0] - len(a)), np.full(len(a), max_time)]
    exposure = nodes[closes.ravel()] - nodes[opens.ravel()]
    square = sparse.csc_matrix(sparse.triu(exposure.T @ exposure))
    return (square, -exposure.T @ a.ravel(), sparse.csc_matrix(matrix), limits), exposure


def qp_solvers(a, max_time, icc, tol):
    """Return a call of each solver, at the loosest setting whose duality gap is within `tol`."""
    try:
        import clarabel
        import osqp
    except ImportError:
        raise UnavailableError("needs Clarabel and OSQP (make peers)") from None
    (square, linear, matrix, limits), exposure = timing_program(a, max_time, icc)
    cones, lower = [clarabel.NonnegativeConeT(len(limits))], np.full(len(limits), -np.inf)

    def by_clarabel(accuracy):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
        return (
            exposure
            @ clarabel.DefaultSolver(square, linear, matrix, limits, cones, settings).solve().x
        )

    def by_osqp(accuracy):
        solver = osqp.OSQP()
        options = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iter": 20_000, "verbose": False}
        solver.setup(square, linear, matrix, lower, limits, **options)
        return exposure @ solver.solve(raise_error=False).x

    def gap(x):
        constraint = "icc" if icc else "none"
        x = x.reshape(a.shape).clip(0)
        x *= min(1, max_time / leafseq.delivery_time(x, constraint=constraint))
        return max_time * leafseq.best_segment(a - x, constraint=constraint)[0] - np.sum(
            (a - x) * x
        )

    calls = []
    for solve in (by_clarabel, by_osqp):
        for accuracy in 10.0 ** -np.arange(2, 11):
            if gap(solve(accuracy)) <= tol * np.sum(a**2):
                calls.append(partial(solve, accuracy))
                break
    return calls
