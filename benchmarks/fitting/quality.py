"""Objective against time: ``python -m benchmarks.fitting.quality [CASE.npz]``.

Five segments a beam, five seeds, one thread. Time counts SciPy evaluations of objective and
gradient.
"""

import sys
import time
import timeit

import numpy as np

from ..harness import print_row
from ..inputs import QUICK
from .comparisons import evaluation, example_case, fitting


def main(*path):
    case = example_case(*path)
    print_row("`effort`", "Constraint", "Evaluations", "Objective: mean (range)", "Bound")
    print_row(*["---"] * 5)
    for constraint, effort in [("none", 0.1), ("none", 0.3), ("none", 1), ("icc", 0.3), ("icc", 1)]:
        call = fitting(*case, constraint=constraint)
        call(effort=0.002)
        results, costs = [], []
        for seed in range(5):
            start = time.perf_counter()
            results.append(call(effort=effort / (100 if QUICK else 1), seed=seed))
            seconds = time.perf_counter() - start
            costs.append(seconds / min(timeit.repeat(evaluation(*case), number=1, repeat=20)))
        values = [result.objective for result in results]
        spread = f"{np.mean(values):.1f} ({min(values):.1f} to {max(values):.1f})"
        print_row(
            str(effort), constraint, f"{np.median(costs):.0f}", spread, f"{results[0].bound:.1f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
