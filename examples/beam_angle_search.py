"""A beam-angle search on a small SYNTHETIC phantom. The dose model is a toy, not physics.

For each candidate set of angles, optimise the fluence with the delivery time as a penalty; rank the
sets; sequence the winner; and plot dose error against time as the tolerance grows.

    python examples/beam_angle_search.py [PICTURE]
"""

import itertools
import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import leafseq

SLICES, SIZE, COLUMNS = 8, 20, 14  # One leaf pair to a slice; lengths are in voxels.
ANGLES = range(0, 360, 40)
BEAMS = 5
PENALTY = 2e-4
LEVELS = 20

z, y, x = (
    np.indices((SLICES, SIZE, SIZE)).reshape(3, -1).T
    - np.array([SLICES - 1, SIZE - 1, SIZE - 1]) / 2
).T
organ = np.hypot(x - z / 3, y - 2) < 2
target = (np.hypot(x, y) < 6 - z**2 / 8) & (np.hypot(x - z / 3, y - 2) > 3) & (y < 3)
body = np.hypot(x, y) < SIZE / 2
wanted = target.astype(float)
importance = target / target.sum() + 0.3 * organ / organ.sum() + 0.1 * (body & ~target) / body.sum()


def dose_matrix(angle):
    """Dose to each voxel from each bixel: a parallel beam that fades with depth and blurs."""
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    across, depth = x * cos + y * sin, x * sin - y * cos + SIZE / 2
    row, column = np.indices((SLICES, COLUMNS)).reshape(2, -1, 1)
    off_axis = (across - column + (COLUMNS - 1) / 2) ** 2 + (z - row + (SLICES - 1) / 2) ** 2
    return sparse.csr_array((np.exp(-2 * off_axis - 0.03 * depth) * body * (off_axis < 2.5)).T)


def dose_error(matrix, fluence):
    return importance @ (matrix @ fluence.ravel() - wanted) ** 2


def optimise(matrix, steps=80):
    """Projected subgradient descent on dose error plus delivery time, with AdaGrad steps."""
    fluence = np.full((BEAMS, SLICES, COLUMNS), 0.1)
    squares, back = np.full_like(fluence, 1e-12), matrix.T.tocsr()
    for _ in range(steps):
        _, time_gradient = leafseq.subgradient(fluence, constraint="icc")
        residual = importance * (matrix @ fluence.ravel() - wanted)
        gradient = 2 * (back @ residual).reshape(fluence.shape) + PENALTY * time_gradient
        squares += gradient**2
        fluence = np.maximum(fluence - 0.08 * gradient / np.sqrt(squares), 0)
    return fluence


def main(picture="beam_angle_search.png"):
    beams = {angle: dose_matrix(angle) for angle in ANGLES}

    def matrix_of(angles):
        return sparse.hstack([beams[angle] for angle in angles], format="csr")

    candidates = list(itertools.combinations(ANGLES, BEAMS))[::4]
    plans = np.array([optimise(matrix_of(angles)) for angles in candidates])
    errors = np.array([dose_error(matrix_of(a), p) for a, p in zip(candidates, plans, strict=True)])
    times = leafseq.delivery_time(plans, constraint="icc").sum(axis=1)  # Every field in one call.
    ranking = np.argsort(errors + PENALTY * times)
    print(f"Synthetic phantom: the best of {len(candidates)} sets of angles")
    for k in ranking[:3]:
        print(f"  {candidates[k]}: dose error {np.sqrt(errors[k]):.4f}, time {times[k]:.2f}")

    winner, matrix, curve = plans[ranking[0]], matrix_of(candidates[ranking[0]]), []
    for delta in range(5):
        results = leafseq.segment_many(winner, constraint="icc", levels=LEVELS, delta=delta)
        delivered = np.array([r.scale * r.matrix for r in results])
        time = sum(r.scale * r.delivery_time for r in results)
        curve.append((time, np.sqrt(dose_error(matrix, delivered))))
        print(f"Winner, tolerance {delta}: {sum(map(len, results))} segments, time {time:.2f}")

    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.scatter(times, np.sqrt(errors), color="silver", label="each set of angles, unrounded")
    axes.plot(*zip(*curve, strict=True), "o-", label="the winner, at tolerances of 0 to 4 levels")
    axes.set(xlabel="delivery time", ylabel="weighted RMS dose error", title="Synthetic phantom")
    axes.legend()
    figure.savefig(picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
