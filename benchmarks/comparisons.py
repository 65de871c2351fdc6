"""The one table of comparisons, which drives both the report and the pytest-benchmark suite."""

import atexit
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import leafseq

from . import peers
from .synthetic import QUICK, field

DATA = Path(__file__).parents[2] / "shared" / "data"
SWEEP = ["none", "icc", "icc+tgc"]


@dataclass(frozen=True)
class Comparison:
    """`build` returns two calls: leafseq's and the other side's.

    Against a rival (`faster`) the figure is its time over ours; against a limit, the inverse.
    """

    task: str
    against: str
    faster: bool
    target: float | None
    build: Callable
    same_answer: bool


def real_fields(folder="clinical"):
    paths = sorted((DATA / folder).glob("*.csv"))
    if not paths:
        raise peers.UnavailableError("needs the real fields in ../shared/data")
    return [np.loadtxt(path, np.int32, delimiter=",") for path in paths[: 2 if QUICK else None]]


def square(size, top=20):
    return field("uniform", (size, size), top)


def against_numpy():
    a = square(40)
    return lambda: leafseq.delivery_time(a), lambda: peers.numpy_time(a)


def against_reading():
    a = square(1000)
    return lambda: leafseq.delivery_time(a), a.max


def growth(constraint):
    sizes = (126, 40) if QUICK else (1265, 400)
    return [partial(leafseq.delivery_time, square(n), constraint=constraint) for n in sizes]


def against_siochi(constraint, method):
    fields = real_fields()

    def ours():
        return [
            leafseq.segment(a, constraint=constraint, method=method).delivery_time for a in fields
        ]

    return ours, peers.portpy_siochi(fields)


def uniform_field():
    return [square(40)]


def endometrium():
    path = DATA / "plans" / "endometrium_9beam_5mm.npz"
    if not path.is_file():
        raise peers.UnavailableError("needs the real fields in ../shared/data")
    with np.load(path) as plan:
        beams = plan.files[: 1 if QUICK else None]
        return [leafseq.quantize(plan[beam], 20)[0].astype(np.int32) for beam in beams]


def least_change(fields, constraint, delta=2):
    options = {"constraint": constraint, "delta": delta}
    return lambda: [leafseq.approximate(a, **options).total_change for a in fields]


def against_solver(source, constraint, peer):
    fields = source()
    return least_change(fields, constraint), peer(fields, 2)


def large_entries(constraint, low):
    large = square(40, 10**6 - low) + low
    return least_change([large], constraint, 10**4), least_change([square(40)], constraint)


def flow_growth(size):
    return [least_change([square(n // 8 if QUICK else n)], "icc") for n in (size, size // 2)]


def against_sweep(constraint):
    call = partial(leafseq.segment, square(10 if QUICK else 80, 100), constraint=constraint)
    return call, partial(call, method="sweep")


def against_milp():
    fields = real_fields()

    def ours():
        return [leafseq.segment(a, constraint="tgc").delivery_time for a in fields]

    return ours, peers.milp_tgc(fields)


def random_stack(shape, dtype="int32"):
    count, *rest = shape
    return field("uniform", (min(count, 20) if QUICK else count, *rest)).astype(dtype, copy=False)


def against_max(shape, dtype, constraint, delta):
    stack = random_stack(shape, dtype)
    return partial(leafseq.delivery_time, stack, constraint=constraint, delta=delta), stack.max


def stack_workers():
    call = partial(leafseq.delivery_time, random_stack((20_000, 40, 40)), constraint="icc")
    return [lambda workers=workers: int(call(workers=workers).sum()) for workers in (2, 1)]


def many_workers(constraint, count):
    call = partial(leafseq.segment_many, random_stack((count, 20, 20)), constraint=constraint)
    return [lambda workers=workers: sum(map(len, call(workers=workers))) for workers in (2, 1)]


def start_up():
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    field = "numpy.ones((9, 9), 'i4')"
    trivial = "@numba.njit(cache=True)\ndef f(a): return a[0, 0]"
    scripts = {
        "ours.py": f"import numpy, leafseq\nleafseq.delivery_time({field})",
        "bare.py": f"import numpy, numba\n{trivial}\nf({field})",
    }
    for name, code in scripts.items():
        Path(folder.name, name).write_text(code)
    run = partial(subprocess.check_call, cwd=folder.name)
    return [partial(run, [sys.executable, name]) for name in scripts]


def rival(task, against, target, build, *args, same_answer=True):
    return Comparison(task, against, True, target, partial(build, *args), same_answer)


def limit(task, against, target, build, *args):
    return Comparison(task, against, False, target, partial(build, *args), False)


COMPARISONS = [
    rival("`delivery_time`, 40 x 40", "the NumPy expression", 15, against_numpy),
    limit("`delivery_time`, 1000 x 1000", "`a.max()`", 1.5, against_reading),
    *(limit(f"`delivery_time`, {c}, 1265 x 1265", "400 x 400", 15, growth, c) for c in SWEEP),
    limit("new process, warm cache", "a trivial Numba function", 1.5, start_up),
    rival(
        "sweep, icc+tgc, clinical maps", "PortPy's Siochi", 300, against_siochi, "icc+tgc", "sweep"
    ),
    *(
        rival(f"`approximate`, {c}, δ = 2, {name}", solver, target, against_solver, source, c, peer)
        for c, solver, target, peer in [
            ("none", "HiGHS", 1000, peers.highs_change),
            ("icc", "OR-Tools", 10, peers.ortools_change),
        ]
        for name, source in [("40 x 40", uniform_field), ("endometrium plan", endometrium)]
    ),
    *(
        limit(f"`approximate`, {c}, δ = 10⁴, {low}..10⁶", "δ = 2, 0..20", 30, large_entries, c, low)
        for c in SWEEP
        for low in (0, 980_000)
    ),
    *(
        limit(f"`approximate`, icc, δ = 2, {n} x {n}", f"{n // 2} x {n // 2}", None, flow_growth, n)
        for n in (200, 400)
    ),
    *(
        rival(
            f"greedy, {c}, clinical maps",
            "PortPy's Siochi",
            target,
            against_siochi,
            c,
            "auto",
            same_answer=c == "icc+tgc",
        )
        for c, target in zip(SWEEP, (30, 1, 1), strict=True)
    ),
    *(
        limit(f"greedy, {c}, 80 x 80, 100 levels", "the sweep", None, against_sweep, c)
        for c in SWEEP
    ),
    rival("`segment`, tgc, clinical maps", "`milp` on the plain program", 3, against_milp),
    *(
        limit(
            f"stack, {c}, δ = {delta}, {count} x {n} x {n} {dtype}",
            "`stack.max()`",
            target if main else None,
            against_max,
            (count, n, n),
            dtype,
            c,
            delta,
        )
        for main, count, n, dtype in [
            (True, 20_000, 40, "int32"),
            (False, 20_000, 40, "uint8"),
            (False, 20_000, 40, "float64"),
            (False, 140_000, 15, "int32"),
            (False, 192, 400, "int32"),
        ]
        for c, delta, target in [
            ("none", 0, 1.2),
            ("none", 2, 4),
            ("icc", 0, 5),
            ("icc+tgc", 0, 6),
            ("icc", 2, 8),
        ]
    ),
    rival("two workers, icc stack", "one worker", 1.7, stack_workers),
    rival("two workers, `segment_many`, none", "one worker", 1.7, many_workers, "none", 1000),
    rival("two workers, `segment_many`, icc", "one worker", 1.7, many_workers, "icc", 100),
]
