import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from cases import FIVE_WAY, HARD, TOP, fields, fields_with_delta, uniform
from leafseq import (
    InputError,
    TimeLimitError,
    approximate,
    delivery_time,
    segment,
    tradeoff,
    verify,
)
from leafseq.programs import highs, integer
from leafseq.support.clock import Deadline
from reference import over_all_segments

hard = st.sampled_from(HARD)
tiny = fields_with_delta(rows=3, columns=4, tops=(2, 4, 9))


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.delattr(highs, "solve")


def test_example_tells_all_five_apart():
    constraints = ["none", "icc", "tgc", "icc+tgc", "rectangle"]
    assert [delivery_time(FIVE_WAY, constraint=c) for c in constraints] == [5, 7, 6, 8, 12]
    near = [approximate(FIVE_WAY, delta=1, constraint=c) for c in constraints]
    assert [(r.delivery_time, r.total_change) for r in near] == [
        (4, 3),
        (4, 4),
        (4, 3),
        (5, 4),
        (7, 7),
    ]


def test_the_tgc_relaxation_can_be_fractional():
    field = [[1, 1, 0, 1], [1, 2, 1, 1], [1, 1, 1, 2]]
    assert over_all_segments(field, "tgc", integral=False)[0] == 2.5
    assert over_all_segments(field, "tgc")[0] == delivery_time(field, constraint="tgc") == 3


@given(tiny, hard)
def test_agrees_with_a_program_over_all_segments(case, constraint):
    field, delta = case
    options = {"constraint": constraint, "delta": delta}
    result, near = segment(field, **options), approximate(field, **options)
    verify(result, field, **options)
    assert result.optimal
    assert near.optimal
    assert (result.delivery_time, result.total_change) == over_all_segments(
        field, constraint, delta
    )
    assert (result.matrix == near.matrix).all()
    assert near.delivery_time == result.delivery_time == delivery_time(field, **options)


@given(tiny, hard, st.integers(0, 4))
def test_budgets(case, constraint, spare):
    field, delta = case
    budget = delivery_time(field, constraint=constraint, delta=delta) + spare
    result = approximate(field, constraint=constraint, delta=delta, max_time=budget)
    assert result.optimal
    assert result.total_change == over_all_segments(field, constraint, delta, budget)[1]
    assert result.delivery_time == delivery_time(result.matrix, constraint=constraint) <= budget


@given(fields(rows=2, columns=7), st.booleans())
def test_two_rows_of_rectangles_need_no_solver(no_solver, field, turned):
    result = segment(field.T if turned else field, constraint="rectangle")
    verify(result, field.T if turned else field, constraint="rectangle")
    assert result.optimal
    assert result.delivery_time == over_all_segments(field, "rectangle")[0]


def test_the_surveys_two_row_example(no_solver):
    field = [[0, 4, 3, 1, 4, 5, 2, 3], [1, 3, 6, 5, 7, 6, 7, 4]]
    assert delivery_time(field, constraint="rectangle") == 15


@given(fields_with_delta(rows=7, columns=7), hard, st.sampled_from(["sweep", "greedy"]))
def test_quick_answers_are_legal_and_their_bounds_honest(case, constraint, method):
    field, delta = case
    result = segment(field, constraint=constraint, delta=delta, method=method)
    verify(result, field, constraint=constraint, delta=delta)
    assert (
        result.time_bound
        <= delivery_time(field, constraint=constraint, delta=delta)
        <= result.delivery_time
    )


@settings(max_examples=10)
@given(fields(tops=(9,)), hard)
def test_search_keeps_the_least_time(field, constraint):
    plain = segment(field, constraint=constraint)
    result = segment(field, constraint=constraint, method="search", time_limit=0.3)
    verify(result, field, constraint=constraint)
    assert not result.optimal or result.delivery_time == plain.delivery_time


@pytest.mark.parametrize("constraint", HARD)
def test_edges(constraint):
    assert len(segment(np.zeros((3, 3)), constraint=constraint)) == 0
    assert len(segment(FIVE_WAY, constraint=constraint, delta=TOP)) == 0
    field = np.array(FIVE_WAY) * (TOP // 5)
    result = segment(field, constraint=constraint)
    verify(result, field, constraint=constraint)
    assert result.optimal
    stack = np.array([FIVE_WAY, np.zeros((3, 4))])
    assert delivery_time(stack, constraint=constraint).tolist() == [
        delivery_time(FIVE_WAY, constraint=constraint),
        0,
    ]


@pytest.mark.compiled
@pytest.mark.parametrize("constraint", HARD)
def test_running_out_of_time(constraint):
    field = uniform((45, 45), 20)
    result = segment(field, constraint=constraint, time_limit=0.3)
    verify(result, field, constraint=constraint)
    assert not result.optimal
    assert not approximate(field, delta=1, constraint=constraint, time_limit=0).optimal
    with pytest.raises(TimeLimitError, match="between") as caught:
        delivery_time(field, constraint=constraint, time_limit=0.1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.lower == result.time_bound < error.upper
    assert segment(FIVE_WAY, constraint=constraint).optimal


@pytest.mark.compiled
@pytest.mark.parametrize("constraint", HARD)
def test_a_huge_program_is_never_built(no_solver, constraint):
    field = uniform((70, 70), 20) + 1
    result = segment(field, constraint=constraint, time_limit=float("inf"))
    verify(result, field, constraint=constraint)
    assert not result.optimal


@pytest.mark.parametrize("constraint", HARD)
def test_wrong_solver_output_is_not_believed(monkeypatch, constraint):
    def nonsense(cost, matrix, target, bounds, integral, deadline):
        duals = np.random.default_rng(0).normal(size=len(target))
        return highs.Reply(0, np.zeros(len(cost)), None if integral else duals)

    field = uniform((6, 6), 9, seed=1)
    least = delivery_time(field, constraint=constraint)
    monkeypatch.setattr(highs, "solve", nonsense)
    result = segment(field, constraint=constraint)
    verify(result, field, constraint=constraint)
    assert result.time_bound <= least <= result.delivery_time


def test_a_gap_that_only_branching_closes():
    # 2x + 2y + z = 5 costs 2.5 as an LP, but needs the dear z.
    matrix = sparse.csc_array([[2, 2, 1]])
    program = integer.Program(np.array([1, 1, 4]), matrix, np.array([5]), np.full(3, 9))
    outcome = integer.minimise(program, 20, 0, Deadline(60))
    assert (outcome.value, outcome.bound) == (6, 6)


def test_errors():
    with pytest.raises(InputError, match="minimum delivery time is 7"):
        approximate(FIVE_WAY, delta=1, constraint="rectangle", max_time=6)
    with pytest.raises(InputError, match="whole numbers"):
        delivery_time([[0.5]], constraint="tgc")
    with pytest.raises(InputError, match="flow"):
        approximate(FIVE_WAY, delta=1, constraint="tgc", method="flow")
    with pytest.raises(InputError, match="choose from"):
        tradeoff(FIVE_WAY, delta=1, constraint="tgc")


@pytest.mark.parametrize("executable", ["", None, "/opt/host/planner", "/absent/python3"])
def test_without_a_python_the_quick_answer_stands(monkeypatch, executable):
    monkeypatch.setattr(highs, "_idle", [])
    monkeypatch.setattr(sys, "executable", executable)
    with pytest.warns(RuntimeWarning, match="cannot be started"):
        result = segment(FIVE_WAY, constraint="tgc")
    verify(result, FIVE_WAY, constraint="tgc")
    assert not result.optimal


def test_a_rejected_model_is_not_taken_for_an_infeasible_one():
    def status(entry):
        program = np.ones(1), sparse.csc_array([[entry]]), np.ones(1), np.array([[0, 9]])
        return highs.solve(*program, True, Deadline(60)).status

    assert status(2.0) == highs.INFEASIBLE != status(1e30)


def test_an_interrupt_as_the_solver_starts_does_not_stall_later_calls(monkeypatch):
    receive = highs._Worker.receive

    def interrupted(worker, deadline):
        receive(worker, deadline)
        raise KeyboardInterrupt

    monkeypatch.setattr(highs, "_idle", [])
    with monkeypatch.context() as patch:
        patch.setattr(highs._Worker, "receive", interrupted)
        with pytest.raises(KeyboardInterrupt):
            delivery_time(FIVE_WAY, constraint="tgc")
    assert delivery_time(FIVE_WAY, constraint="tgc") == 6
    highs._stop_idle()
