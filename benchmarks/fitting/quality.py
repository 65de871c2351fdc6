"""Objective against time: ``python -m benchmarks.fitting.quality [CASE.npz]``.

Five segments a beam, five seeds, one thread. Time counts SciPy evaluations of objective and
gradient.
"""

import sys
import time
import timeit
import warnings

import numpy as np

from ..harness import print_row
from ..inputs import QUICK
from .comparisons import evaluation, example_case, fitting, on_leaky_leaves

LEAVES = {"perfect": {}, "perfect, icc": {"constraint": "icc"}, "leaky": on_leaky_leaves()}
ROWS = [("perfect", 0.1), ("perfect", 0.3), ("perfect", 1), ("perfect, icc", 1)]
ROWS += [("leaky", 0.3), ("leaky", 1)]


def main(*path):
    warnings.filterwarnings("ignore", "the rows are shifted")
    case = example_case(*path)
    print_row("`effort`", "Leaves", "Evaluations", "Objective: mean (range)", "Bound")
    print_row(*["---"] * 5)
    for leaves, effort in ROWS:
        call = fitting(*case, **LEAVES[leaves])
        call(effort=0.002)
        results, costs = [], []
        for seed in range(5):
            start = time.perf_counter()
            results.append(call(effort=effort / (100 if QUICK else 1), seed=seed))
            seconds = time.perf_counter() - start
            costs.append(seconds / min(timeit.repeat(evaluation(*case), number=1, repeat=20)))
        values = [result.objective for result in results]
        spread = f"{np.mean(values):.1f} ({min(values):.1f} to {max(values):.1f})"
        print_row(str(effort), leaves, f"{np.median(costs):.0f}", spread, f"{results[0].bound:.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
