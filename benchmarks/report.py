"""Print the tables of docs/benchmarks.md. Arguments keep only the rows that contain one of them."""

import sys
import time
import timeit

import leafseq

from .comparisons import COMPARISONS, SWEEP, real_fields
from .peers import UnavailableError
from .synthetic import QUICK


def best_times(calls):
    """Time warm calls in turn, so that a slow spell of the machine falls on all; keep the best."""
    timers = [timeit.Timer(call) for call in calls]
    best = [timer.timeit(1) for timer in timers]
    counts = [max(1, int(0.01 / first)) for first in best]
    start, rounds = time.monotonic(), 0
    while not QUICK and time.monotonic() - start < (2 if rounds >= 5 else 15):
        best = [min(b, t.timeit(n) / n) for b, t, n in zip(best, timers, counts, strict=True)]
        rounds += 1
    return best


def duration(seconds):
    unit, size = next(
        pair
        for pair in [("s", 1), ("ms", 1e-3), ("µs", 1e-6)]
        if seconds >= pair[1] or pair[0] == "µs"
    )
    return f"{seconds / size:.3g} {unit}"


def measure(comparison):
    calls = comparison.build()
    answers = [call() for call in calls]
    if comparison.same_answer and answers[0] != answers[1]:
        raise SystemExit(f"{comparison.task}: the answers differ: {answers}")
    ours, theirs = best_times(calls)
    ratio = theirs / ours if comparison.faster else ours / theirs
    target = ""
    if comparison.target and not QUICK:
        met = ratio >= comparison.target if comparison.faster else ratio <= comparison.target
        target = (
            f"{'≥' if comparison.faster else '≤'} {comparison.target}{'' if met else ', missed'}"
        )
    figure = f"{ratio:.0f}" if ratio >= 100 else f"{ratio:.3g}"
    meaning = "as fast" if comparison.faster else "the time"
    return duration(ours), duration(theirs), f"{figure}x {meaning}", target


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_counts():
    """Mean segments on the clinical maps, each result verified."""
    fields = real_fields()
    print_row("Segments", *SWEEP)
    print_row(*["---"] * 4)
    for method, targets in [
        ("sweep", [None] * 3),
        ("auto", [13.9, 21, 26.5]),
        ("search", [13, 19, 25]),
    ]:
        cells = []
        for constraint, target in zip(SWEEP, targets, strict=True):
            options = {
                "constraint": constraint,
                "method": method,
                "time_limit": 0.05 if QUICK else 2,
            }
            results = [leafseq.segment(a, **options) for a in fields]
            for result, a in zip(results, fields, strict=True):
                leafseq.verify(result, a, constraint=constraint)
                assert result.delivery_time == leafseq.delivery_time(a, constraint=constraint)
            mean = sum(map(len, results)) / len(results)
            cell = f"{mean:.2f}"
            if target and not QUICK:
                cell += f" (target ≤ {target}{', missed' if mean > target else ''})"
            if proved := method == "search" and sum(len(r) == r.count_bound for r in results):
                cell += f", {proved} of {len(results)} proved"
            cells.append(cell)
        print_row(f"`{method}`" + ", 2 s a map" * (method == "search"), *cells)


def main(words):
    if QUICK:
        print("Quick form: inputs are smaller than the rows say, and the figures mean nothing.\n")
    print_row("Task", "Against", "leafseq", "Other", "Ratio", "Target")
    print_row(*["---"] * 6)
    for comparison in COMPARISONS:
        if not words or any(word in comparison.task for word in words):
            try:
                cells = measure(comparison)
            except UnavailableError as reason:
                cells = "", "", str(reason), ""
            print_row(comparison.task, comparison.against, *cells)
    if not words or "segments" in words:
        print()
        try:
            print_counts()
        except UnavailableError as reason:
            print(f"The table of segments {reason}.")


if __name__ == "__main__":
    main(sys.argv[1:])
