import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import FIVE_WAY, SWEEP, TOP, fields, fields_with_delta, interrupted_after, seeds, uniform
from leafseq import InputError, approximate, delivery_time, segment, tradeoff
from reference import TimingLP

METHODS = [("none", "dp"), ("none", "peaks"), *((c, "flow") for c in SWEEP)]


def check(result, field, delta, constraint):
    assert (np.abs(result.matrix - field) <= delta).all()
    assert result.total_change == np.abs(result.matrix - field).sum()
    assert result.delivery_time == delivery_time(result.matrix, constraint=constraint)
    assert result.optimal


@given(fields_with_delta(columns=12), st.none() | st.integers(0, 6))
@pytest.mark.parametrize(("constraint", "method"), METHODS)
def test_least_change_agrees_with_the_lp(constraint, method, case, spare):
    field, delta = case
    program = TimingLP(field, delta, constraint)
    budget = round(program.least_time()) + (spare or 0)
    max_time = None if spare is None else budget
    result = approximate(
        field, delta=delta, constraint=constraint, method=method, max_time=max_time
    )
    check(result, field, delta, constraint)
    assert result.delivery_time <= budget
    assert result.total_change == program.least_change(budget)


@given(fields_with_delta(), st.sampled_from(SWEEP))
def test_least_time_alone(case, constraint):
    field, delta = case
    result = approximate(field, delta=delta, constraint=constraint, least_change=False)
    check(result, field, delta, constraint)
    assert result.delivery_time == delivery_time(field, delta=delta, constraint=constraint)


def test_a_budget_below_the_minimum_states_it():
    with pytest.raises(InputError, match="minimum delivery time is 4"):
        approximate(FIVE_WAY, delta=1, max_time=3)


def test_dp_refuses_a_huge_table():
    with pytest.raises(InputError, match=r"GiB.*peaks"):
        approximate(uniform((4, 40), 10**6), delta=10**4, method="dp")


@given(fields_with_delta(rows=4, tops=(3, 9)), st.sampled_from(SWEEP))
def test_tradeoff_agrees_with_the_lp_at_every_time(case, constraint):
    field, delta = case
    curve = tradeoff(field, delta=delta, constraint=constraint)
    program = TimingLP(field, delta, constraint)
    exact = delivery_time(field, constraint=constraint)
    assert curve.times.tolist() == list(range(round(program.least_time()), exact + 1))
    assert curve.changes.tolist() == [program.least_change(time) for time in curve.times]


@given(fields(rows=2, columns=120, tops=(4, 30, 1000)), seeds, st.booleans())
def test_peaks_and_flow_agree_on_long_rows_with_wide_tolerances(field, seed, varies):
    top = int(field.max())
    delta = uniform(field.shape, top, seed) + top // 4 if varies else top
    for time in tradeoff(field, delta=delta).times[:: max(1, top)]:
        changes = {
            approximate(field, delta=delta, max_time=time, method=method).total_change
            for method in ("peaks", "flow")
        }
        assert len(changes) == 1


@pytest.mark.parametrize("constraint", SWEEP)
def test_scaling_field_and_tolerance_scales_the_answer(constraint):
    field, factor = uniform((9, 12), 20), 10**8
    small = approximate(field, delta=2, constraint=constraint)
    large = approximate(field * factor, delta=2 * factor, constraint=constraint)
    assert large.delivery_time == small.delivery_time * factor
    assert large.total_change == small.total_change * factor


@given(fields_with_delta(), st.sampled_from(SWEEP))
def test_segment_delivers_the_approximation(case, constraint):
    options = {"delta": case[1], "constraint": constraint}
    assert (segment(case[0], **options).matrix == approximate(case[0], **options).matrix).all()


def test_row_methods_refuse_a_constraint():
    with pytest.raises(InputError, match="needs constraint='none'"):
        approximate(FIVE_WAY, delta=1, constraint="icc", method="peaks")


def test_a_curve_too_long_to_hold_is_refused():
    with pytest.raises(InputError, match="GiB"):
        tradeoff([TOP, 0, TOP], delta=TOP)


@pytest.mark.compiled
@pytest.mark.parametrize(
    "options", [{"constraint": "icc"}, {"constraint": "icc+tgc"}, {"method": "dp"}]
)
def test_a_limit_that_ends_the_work_leaves_a_quickest_field(options):
    field, constraint = uniform((400, 400), 20), options.get("constraint", "none")
    delta = 2 * (field > 0)
    result = approximate(field, delta=delta, time_limit=0, **options)
    assert not result.optimal
    assert (abs(result.matrix - field) <= delta).all()
    assert result.total_change == abs(result.matrix - field).sum()
    least = delivery_time(field, delta=delta, constraint=constraint)
    assert result.delivery_time == delivery_time(result.matrix, constraint=constraint) == least


@pytest.mark.compiled
def test_ctrl_c_ends_a_long_flow():
    approximate(FIVE_WAY, delta=1, constraint="icc")
    with interrupted_after(0.2):
        approximate(uniform((1000, 1000), 20), delta=2, constraint="icc")
