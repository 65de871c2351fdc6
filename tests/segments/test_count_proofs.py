"""The SAT formula against an integer program over all legal segments."""

import pytest

from benchmarks.segments.count_proofs import fewest
from cases import uniform
from leafseq import delivery_time
from reference import fewest_segments

pytest.importorskip("pysat", reason="needs PySAT (make peers)")


@pytest.mark.parametrize("shape", [(1, 5), (2, 4), (3, 3), (4, 2)])
@pytest.mark.parametrize("seed", range(10))
def test_the_formula_is_exact(shape, seed):
    field = uniform(shape, 9, seed)
    time = delivery_time(field, constraint="icc+tgc")
    assert fewest(field, time, time + 1) == fewest_segments(field, "icc+tgc", time)
