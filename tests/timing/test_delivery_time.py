import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import FIVE_WAY, SWEEP, TOP, fields, fields_with_delta, seeds, uniform
from leafseq import complexity, delivery_time
from reference import TimingLP, over_all_segments, row_time

constraints = st.sampled_from(SWEEP)


def test_example_tells_the_constraints_apart():
    assert [delivery_time(FIVE_WAY, constraint=c) for c in SWEEP] == [5, 7, 8]
    assert [delivery_time(FIVE_WAY, constraint=c, delta=1) for c in SWEEP] == [4, 4, 5]


@given(fields_with_delta(), constraints)
def test_agrees_with_the_timing_lp(case, constraint):
    field, delta = case
    expected = round(TimingLP(field, delta, constraint).least_time())
    assert delivery_time(field, constraint=constraint, delta=delta) == expected


@given(fields_with_delta(rows=3, columns=3, tops=(2, 5)), constraints)
def test_agrees_with_a_program_over_all_segments(case, constraint):
    field, delta = case
    expected, _ = over_all_segments(field, constraint, delta)
    assert delivery_time(field, constraint=constraint, delta=delta) == expected


@given(fields(), seeds, constraints, st.sampled_from([0, 0.3, 2]))
def test_real_values(field, seed, constraint, delta):
    field = field * np.random.default_rng(seed).random(field.shape)
    time = delivery_time(field, constraint=constraint, delta=delta)
    assert isinstance(time, float)
    assert time == pytest.approx(TimingLP(field, delta, constraint).least_time(), abs=1e-6)


def test_a_fractional_tolerance_is_not_rounded():
    assert delivery_time([[3, 0, 3]], delta=0.5) == 4.5
    assert type(delivery_time([[3, 0, 3]], delta=1.0)) is int


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "i8", "f4", "f8"])
def test_every_row_length(dtype):
    for n in [*range(1, 44), 63, 64, 65, 66, 73, 74, 130]:
        field = uniform((3, n), 255, seed=n)
        assert delivery_time(field.astype(dtype)) == max(map(row_time, field.tolist()))


@pytest.mark.parametrize("n", [24, 25, 70])
@pytest.mark.parametrize("constraint", SWEEP)
def test_rows_longer_than_a_tile(n, constraint):
    field = uniform((3, n), 9)
    for delta in (0, uniform((3, n), 2, seed=1)):
        expected = round(TimingLP(field, delta, constraint).least_time())
        assert delivery_time(field, constraint=constraint, delta=delta) == expected


@pytest.mark.parametrize("n", [1, 3, 9, 41, 200])
@pytest.mark.parametrize("top", [2**24, 2**29, TOP])
def test_sums_do_not_wrap(n, top):
    field = np.resize(np.array([top, 0], np.int32), (1, n)).repeat(2, axis=0)
    for constraint in SWEEP:
        assert delivery_time(field, constraint=constraint) == top * ((n + 1) // 2)
        assert delivery_time(field, constraint=constraint, delta=TOP) == 0


@given(fields(), constraints)
def test_zero_padding_and_mirrors_change_nothing(field, constraint):
    same = [field, np.pad(field, ((1, 2), (3, 1))), field[::-1], field[:, ::-1]]
    assert len({delivery_time(f, constraint=constraint) for f in same}) == 1


def test_complexity_keeps_the_leading_axes():
    rows = uniform((2, 3, 11), 9)
    assert complexity(rows).tolist() == [list(map(row_time, block)) for block in rows]
    assert complexity([0.5, 0, 2]) == 2.5


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("top", "means"),
    [
        (5, [21.7, 23.6, 25.8, 11.9, 12.1]),
        (10, [40.8, 43.7, 48.2, 30.4, 31.6]),
        (16, [63.6, 67.8, 75.0, 53.0, 55.4]),
    ],
)
def test_mean_times_of_random_fields(top, means):
    stack = uniform((10_000, 15, 15), top)
    options = [("none", 0), ("icc", 0), ("icc+tgc", 0), ("none", 1), ("icc", 1)]
    found = [delivery_time(stack, constraint=c, delta=d).mean() for c, d in options]
    assert found == pytest.approx(means, abs=0.25)
