import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import FIVE_WAY, SWEEP, fields_with_delta, uniform
from leafseq import InputError, approximate, delivery_time
from reference import TimingLP

METHODS = [("none", "dp")]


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
    with pytest.raises(InputError, match="GiB"):
        approximate(uniform((4, 40), 10**6), delta=10**4, method="dp")
