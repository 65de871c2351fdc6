"""General solvers on the least-change problem. Each builder returns the call that is timed."""

import numpy as np
from scipy import optimize, sparse

import leafseq

from ..harness import UnavailableError


def timing_arcs(a, delta, icc):
    """The rules x[head] - x[tail] <= cost over bixel times, a start node and an end node."""
    opens, closes = np.arange(2 * a.size).reshape(2, *a.shape)
    start, end = 2 * a.size, 2 * a.size + 1
    groups = [
        (opens[:, 1:], opens[:, :-1], 0),
        (closes[:, 1:], closes[:, :-1], 0),
        (opens[:, 0], start, 0),
        (end, closes[:, -1], 0),
        (opens, closes, a + delta),
        (closes, opens, -np.maximum(a - delta, 0)),
        (start, end, leafseq.delivery_time(a, delta=delta, constraint="icc" if icc else "none")),
    ]
    if icc:
        groups += [(closes[1:], opens[:-1], 0), (closes[:-1], opens[1:], 0)]
    return np.hstack([np.reshape(np.broadcast_arrays(*group), (3, -1)) for group in groups])


def circulation(a, delta, icc):
    """Tails, heads, capacities and costs of the dual of the timing LP."""
    opens, closes = np.arange(2 * a.size).reshape(2, -1)
    hard = timing_arcs(a, delta, icc)
    tails, heads, costs = np.hstack([hard, [opens, closes, a.ravel()], [closes, opens, -a.ravel()]])
    return tails, heads, np.repeat([2 * a.size, 1], [hard.shape[1], 2 * a.size]), costs


def highs_change(fields, delta):
    """HiGHS on the timing LP without a constraint, with the least time given and the LP built."""

    def program(a):
        tails, heads, capacities, costs = circulation(a, delta, icc=False)
        nodes = sparse.eye_array(2 * a.size + 2, format="csr")
        soft = np.flatnonzero(capacities == 1)
        change = sparse.csr_array((-np.ones(len(soft)), (soft, np.arange(len(soft)) % a.size)))
        objective = np.repeat([0, 1], [nodes.shape[0], a.size])
        return objective, sparse.hstack([nodes[heads] - nodes[tails], change]), costs

    programs = [program(a) for a in fields]
    return lambda: [round(optimize.linprog(*p).fun) for p in programs]


def ortools_change(fields, delta):
    """OR-Tools on the ICC circulation, with the least time given and the arc arrays built."""
    try:
        from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
    except ImportError:
        raise UnavailableError("needs OR-Tools (make peers)") from None

    def solve(arcs):
        solver = SimpleMinCostFlow()
        solver.add_arcs_with_capacity_and_unit_cost(*arcs)
        solver.solve()
        return -solver.optimal_cost()

    networks = [circulation(a, delta, icc=True) for a in fields]
    return lambda: [solve(arcs) for arcs in networks]
