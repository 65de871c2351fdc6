import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cases import HARD, SWEEP, fields, interrupted_after, seeds, uniform
from leafseq import delivery_time, segment, segment_many, verify
from leafseq.segments.sequencing import runs_for, sequence
from leafseq_kernels.segments import row_fit
from leafseq_kernels.segments.adding_up import added_up
from leafseq_kernels.support.constraints import ICC, NONE
from reference import fewest_segments, legal_masks, row_splits

constraints = st.sampled_from(SWEEP)


@pytest.mark.compiled
@given(fields(rows=8, columns=10, tops=(2, 20, 10**6)), constraints)
def test_greedy_is_repeatable_and_no_worse_than_the_sweep(field, constraint):
    result = segment(field, constraint=constraint)
    assert result == segment(field, constraint=constraint, method="greedy")
    assert len(result) <= len(segment(field, constraint=constraint, method="sweep"))


@given(fields(rows=3, columns=3, tops=(9,)), constraints)
def test_greedy_finds_the_largest_weight(field, constraint):
    time = delivery_time(field, constraint=constraint)
    order = np.sign(np.diff(field, axis=0))

    def shortens(weight, mask):
        rest = field - weight * mask
        if rest.min() < 0 or ("tgc" in constraint and (np.diff(rest, axis=0) * order < 0).any()):
            return False
        return delivery_time(rest, constraint=constraint) == time - weight

    weights = [w for m in legal_masks(field, constraint) for w in range(1, 10) if shortens(w, m)]
    result = segment(field, constraint=constraint)
    if len(result) < len(segment(field, constraint=constraint, method="sweep")):
        assert result.weights.max() == max(weights)
    assert result.weights.max(initial=0) <= max(weights, default=0)


@pytest.mark.parametrize("constraint", [NONE, ICC])
@pytest.mark.parametrize("seconds", [0, 5e-6, 5e-5])
def test_the_sweep_finishes_when_the_work_runs_out(constraint, seconds):
    field = uniform((7, 9), 50)
    segments, _ = sequence(field[None], constraint, runs_for(constraint, "greedy", seconds))
    assert (added_up(segments, 9) == field).all()
    assert segments[0].sum() == delivery_time(field, constraint="icc" if constraint else "none")


@given(
    fields(rows=4, columns=5),
    st.sampled_from(SWEEP + HARD),
    st.sampled_from([2, 7, 100]),
    st.integers(0, 1),
)
def test_a_multiple_takes_no_more_segments(field, constraint, factor, delta):
    one, many = (segment(k * field, constraint=constraint, delta=k * delta) for k in (1, factor))
    verify(many, factor * field, constraint=constraint, delta=factor * delta)
    # Under the hard constraints a multiple can be delivered better, which comes first.
    better = (many.delivery_time, many.total_change) < (
        factor * one.delivery_time,
        factor * one.total_change,
    )
    assert len(many) <= len(one) or (better and constraint in HARD)


@pytest.mark.parametrize("method", ["greedy", "search"])
def test_a_hundred_times_a_small_field(method):
    field = 100 * np.array([[2, 3, 1], [1, 5, 2]])
    assert len(segment(field, constraint="icc", method=method, time_limit=0.2)) == 3


@settings(max_examples=200)
@given(fields(rows=1, columns=5, tops=(4, 8)), seeds, st.sampled_from([1, 1, 25]))
def test_row_test_agrees_with_brute_force(field, seed, factor):
    rng = np.random.default_rng(seed)
    weights = []
    while sum(weights) < delivery_time(field) + rng.integers(3):
        weights.append(int(rng.integers(1, 5)))
    field, weights = field * factor, np.array(sorted(weights, reverse=True), np.int64) * factor
    space = row_fit.workspace(field.shape[1])
    segments, failures = row_fit.fit_rows(field, weights, np.array([0]), space, 10**9, 0)
    assert (failures == 0) == row_splits(field[0].tolist(), weights.tolist())
    assert failures or (added_up(segments, field.shape[1]) == field).all()


@given(fields(rows=2, columns=4, tops=(5, 9)))
def test_search_is_exact_without_a_constraint(field):
    result = segment(field, method="search", time_limit=120)
    verify(result, field)
    assert len(result) == result.count_bound == fewest_segments(field, "none", result.delivery_time)
    assert result == segment(field, method="search", time_limit=120)


@pytest.mark.compiled
@settings(max_examples=20)
@given(fields(rows=3, columns=3, tops=(5, 9)), st.sampled_from(SWEEP[1:]))
def test_search_reaches_the_optimum_of_tiny_constrained_fields(field, constraint):
    result = segment(field, constraint=constraint, method="search", time_limit=0.5)
    verify(result, field, constraint=constraint)
    assert len(result) == fewest_segments(field, constraint, result.delivery_time)


@pytest.mark.compiled
@pytest.mark.parametrize("constraint", SWEEP)
@pytest.mark.parametrize("limit", [0, 0.2])
@pytest.mark.parametrize(("size", "top"), [(12, 20), (60, 100), (8, 2**31 - 1)])
def test_search_cut_short_is_still_valid(constraint, limit, size, top):
    field = uniform((size, size), top)
    result = segment(field, constraint=constraint, method="search", time_limit=limit)
    verify(result, field, constraint=constraint)
    assert result.optimal


@pytest.mark.compiled
@pytest.mark.parametrize("constraint", ["none", "icc", "tgc"])
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_an_endless_search(constraint, workers):
    options = {"constraint": constraint, "method": "search"}
    stack = uniform((2, 30, 30), 99)
    segment(stack[0], time_limit=0.1, **options)
    for delay in (0.05, 0.11, 0.23):
        with interrupted_after(delay):
            segment_many(stack, workers=workers, time_limit=float("inf"), **options)


@pytest.mark.parametrize("constraint", SWEEP)
def test_the_order_beats_shuffled_ones(constraint):
    result = segment(uniform((8, 10), 15), constraint=constraint)
    leaves = np.hstack([result.left, result.right])
    rng = np.random.default_rng(0)
    orders = [leaves, *(rng.permutation(leaves) for _ in range(50))]
    travel = [np.abs(np.diff(order, axis=0)).sum() for order in orders]
    assert travel[0] < min(travel[1:])


@given(fields(tops=(9,)))
def test_free_closed_pairs_wait_where_they_were(field):
    result = segment(field)
    closed = (result.left == result.right)[1:]
    assert ((result.left[:-1] <= result.left[1:]) & (result.left[1:] <= result.right[:-1]))[
        closed
    ].all()
