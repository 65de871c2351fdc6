"""Runs HiGHS in a process of its own, which can be killed when it overruns.

Started as a script, so that it imports neither leafseq nor Numba. It answers each pickled request
on standard input with a pickled reply on standard output.
"""

import faulthandler
import os
import pickle
import sys
from typing import Any

_GRACE = 10
_LONGEST = 10**6


def solve(cost: Any, matrix: Any, target: Any, bounds: Any, integral: bool, seconds: float) -> Any:
    """Minimise over ``matrix @ x == target``; return (status, x, duals or a MIP's bound)."""
    from scipy.optimize import Bounds, LinearConstraint, linprog, milp

    if integral:
        equations = LinearConstraint(matrix, target, target)
        mixed = milp(
            cost,
            constraints=equations,
            integrality=[1],
            bounds=Bounds(*bounds.T),
            options={"time_limit": seconds, "mip_rel_gap": 0},
        )
        return mixed.status, mixed.x, mixed.mip_dual_bound
    linear = linprog(cost, A_eq=matrix, b_eq=target, bounds=bounds, options={"time_limit": seconds})
    return linear.status, linear.x, linear.eqlin.marginals


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    quiet = os.open(os.devnull, os.O_WRONLY)
    os.dup2(quiet, 1)  # HiGHS sometimes prints.
    import scipy.optimize  # noqa: F401

    reply: Any = "ready"
    while True:
        pickle.dump(reply, replies)
        replies.flush()
        try:
            *program, seconds = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        # If the parent dies meanwhile, nobody else would end an overrun.
        faulthandler.dump_traceback_later(min(seconds, _LONGEST) + _GRACE, file=quiet, exit=True)
        reply = solve(*program, seconds=seconds)  # type: ignore[misc]
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    serve()
