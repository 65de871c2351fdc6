"""Seeded synthetic fields."""

import os

import numpy as np

QUICK = os.environ.get("LEAFSEQ_QUICK") == "1"
"""Shrink the benchmarks to a check that they run."""
KINDS = ["uniform", "smooth", "sparse"]


def field(kind, shape, top=20, seed=0):
    """Return int32 entries in 0..top: independent, a few blurred spots, or nine tenths dark."""
    rng = np.random.default_rng(seed)
    if kind == "smooth":
        y, x = (np.linspace(0, 1, size)[:, np.newaxis] - rng.random(8) for size in shape)
        spots = np.exp(-40 * y**2) @ np.exp(-40 * x**2).T
        spots *= top / spots.max()
        return np.rint(spots, out=spots).astype(np.int32)
    entries = rng.integers(0, top + 1, shape, dtype=np.int32)
    if kind == "sparse":
        entries *= rng.integers(0, 10, shape, dtype=np.int8) == 0
    return entries
