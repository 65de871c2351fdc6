"""The objects in ``5b89ca6.pickle``, built through the public interface.

That file, ``5b89ca6_case.npz`` and ``5b89ca6_machine.toml`` were written and read under release
5b89ca6. Never write them again.
"""

import pickle
import sys
from pathlib import Path

import leafseq

CASE = Path(__file__).with_name("5b89ca6_case.npz")
MACHINE = Path(__file__).with_name("5b89ca6_machine.toml")


def described():
    """What involves no search, so that every release builds it alike."""
    case = leafseq.read_dose_case(CASE)
    field = leafseq.Field("a", [[1, 3], [2, 0]], leafseq.Geometry.centred((2, 2), 5), 40)
    return {
        "case": case,
        "grid": case.grid,
        "preset": leafseq.Machine.preset("agility"),
        "machine": leafseq.Machine.from_toml(MACHINE),
        "field": field,
        "violation": leafseq.Violation("a", 1, 2, "min_gap", 0.0, 0.5),
    }


def searched(case, field, machine, **_):
    goals = {"lower": case.lower, "upper": case.upper, "weights": case.weights}
    return {
        "fit": leafseq.fit(field, max_segments=2),
        "dose_fit": leafseq.fit_dose(case.dose, case.grid, **goals, max_segments=3),
        "swept": leafseq.sliding_window(field, machine),
    }


if __name__ == "__main__":
    pickle.dump(described() | searched(**described()), sys.stdout.buffer, protocol=4)
