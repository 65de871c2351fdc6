"""Choose beam angles from 36 candidates, ask what one more beam would gain, and fit segments.

python examples/beam_angle_search.py [BEAMS]
"""

import sys
from pathlib import Path

import leafseq


def report(name, fit):
    angles = [round(field.gantry_angle) for field in fit.fields]
    print(f"{name:>14}: objective {fit.objective:6.1f}, angles {angles}")


def main(count=5):
    case = leafseq.read_dose_case(Path(__file__).with_name("cshape_36beam_10mm.npz"))
    candidates = range(case.grid.shape[0])

    spaced = [k * len(candidates) // count for k in range(count)]
    report("equally spaced", leafseq.fit_fluence(case, beams=spaced))
    chosen = leafseq.choose_beams(case, count, workers=-1)
    report("chosen", chosen)

    # A loop of your own: each fit reads only its own beams, and starts from the chosen fluence.
    others = [beam for beam in candidates if beam not in chosen.beams]
    fits = [leafseq.fit_fluence(case, beams=[*chosen.beams, b], start=chosen) for b in others]
    report("one more", min(fits, key=lambda fit: fit.objective))

    plan = leafseq.fit_dose(case, max_segments=6 * count, start=chosen)
    print(f"{len(plan)} segments on the chosen beams: objective {plan.objective:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
