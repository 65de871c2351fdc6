"""Each comparison as a pytest-benchmark group: ``pytest benchmarks``."""

import pytest

from .comparisons import COMPARISONS
from .peers import UnavailableError


@pytest.mark.parametrize("side", [0, 1], ids=["leafseq", "peer"])
@pytest.mark.parametrize("comparison", COMPARISONS, ids=lambda c: f"{c.task} against {c.against}")
def test_speed(benchmark, comparison, side):
    try:
        call = comparison.build()[side]
    except UnavailableError as reason:
        pytest.skip(str(reason))
    benchmark.group = f"{comparison.task} against {comparison.against}"
    warm = call()
    assert repr(benchmark(call)) == repr(warm)
