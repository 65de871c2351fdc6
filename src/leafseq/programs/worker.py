"""Runs HiGHS in a process of its own, which can be killed when it overruns.

Started as a script, so that it imports neither leafseq nor Numba. It answers each pickled request
on standard input with a pickled reply on standard output, and whether it is small enough to be
kept.
"""

import faulthandler
import os
import pickle
import sys
from typing import Any

_GRACE = 10
_LONGEST = 10**6
_FAILED = 4
_MAX_BYTES = 2**30  # Beyond what the process holds at its start.
_MAX_IDLE_BYTES = 2**27
IDLE_SECONDS = 60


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
        # SciPy's status 2 also stands for a model that HiGHS rejects, which proves nothing.
        rejected = mixed.status == 2 and "infeasible" not in mixed.message.lower()
        if rejected or mixed.status > 2:
            return _FAILED, None, None
        return mixed.status, mixed.x, mixed.mip_dual_bound
    linear = linprog(cost, A_eq=matrix, b_eq=target, bounds=bounds, options={"time_limit": seconds})
    return linear.status, linear.x, linear.eqlin.marginals


def _data_bytes() -> int:
    """The process's heap and stacks, or 0 where the system does not say."""
    try:
        with open("/proc/self/statm") as sizes:
            return int(sizes.read().split()[5]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    quiet = os.open(os.devnull, os.O_WRONLY)
    os.dup2(quiet, 1)  # HiGHS sometimes prints.
    import scipy.optimize  # noqa: F401

    at_start = _data_bytes()
    if at_start:
        import resource

        limits = resource.getrlimit(resource.RLIMIT_DATA)
        if not 0 <= limits[0] <= at_start + _MAX_BYTES:
            resource.setrlimit(resource.RLIMIT_DATA, (at_start + _MAX_BYTES, limits[1]))
    reply: Any = "ready"
    while True:
        program = None
        pickle.dump((reply, _data_bytes() - at_start <= _MAX_IDLE_BYTES), replies)
        replies.flush()
        faulthandler.dump_traceback_later(IDLE_SECONDS, file=quiet, exit=True)
        try:
            *program, seconds = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        # If the parent dies meanwhile, nobody else would end an overrun.
        faulthandler.dump_traceback_later(min(seconds, _LONGEST) + _GRACE, file=quiet, exit=True)
        try:
            reply = solve(*program, seconds=seconds)  # type: ignore[misc]
        except MemoryError:
            reply = _FAILED, None, None


if __name__ == "__main__":
    serve()
