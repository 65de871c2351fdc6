"""Delivery times against NumPy, and against merely reading the data."""

import atexit
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import leafseq

from ..harness import limit, rival
from ..inputs import SWEEP, random_stack, square


def against_numpy():
    a = square(40)
    return lambda: leafseq.delivery_time(
        a
    ), lambda: np.maximum(np.diff(a, prepend=0), 0).sum(1).max()


def against_reading(constraint):
    a = square(1000)
    return partial(leafseq.delivery_time, a, constraint=constraint), a.max


def against_max(dtype, constraint, delta):
    stack = random_stack((20_000, 40, 40), dtype)
    return partial(leafseq.delivery_time, stack, constraint=constraint, delta=delta), stack.max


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


COMPARISONS = [
    rival("`delivery_time`, 40 x 40", "the NumPy expression", against_numpy),
    *(
        limit(f"`delivery_time`, {c}, 1000 x 1000", "`a.max()`", against_reading, c)
        for c in SWEEP[:2]
    ),
    *(
        limit(f"stack of {dtype}, {c}, δ = {delta}", "`stack.max()`", against_max, dtype, c, delta)
        for dtype, c, delta in [
            ("int32", "none", 0),
            ("int32", "icc", 0),
            ("int32", "icc+tgc", 2),
            ("uint8", "icc", 0),
            ("float32", "icc", 0),
        ]
    ),
    limit("new process, warm cache", "a trivial Numba function", start_up),
]
