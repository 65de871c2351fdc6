import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import FIVE_WAY, SWEEP, TOP, fields_with_delta, uniform
from leafseq import (
    InputError,
    approximate,
    delivery_time,
    min_max_sequence,
    quantize,
    segment,
    verify,
)

METHODS = ["sweep", "greedy"]
EDGES = {
    "one bixel": [[4]],
    "one row": [1, 3, 2],
    "one column": [[2], [0], [5]],
    "holes": [[3, 0, 3], [0, 0, 0], [1, 0, 2]],
    "corners": [[0, 0, 0, 7], [0, 0, 0, 0], [7, 0, 0, 0]],
    "largest": [[TOP, 0, TOP], [1, TOP, TOP - 1]],
}


@given(fields_with_delta(tops=(1, 4, 20, TOP)), st.sampled_from(SWEEP), st.sampled_from(METHODS))
def test_segments_are_legal_and_take_the_least_time(case, constraint, method):
    field, delta = case
    result = segment(field, constraint=constraint, delta=delta, method=method)
    verify(result, field, constraint=constraint, delta=delta)
    assert result.optimal
    assert result.delivery_time == delivery_time(field, constraint=constraint, delta=delta)
    assert (np.tensordot(result.weights, result.masks(), 1) == result.matrix).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("constraint", SWEEP)
@pytest.mark.parametrize("name", EDGES)
def test_edges(name, constraint, method):
    result = segment(EDGES[name], constraint=constraint, method=method)
    verify(result, EDGES[name], constraint=constraint)
    assert result.delivery_time == delivery_time(EDGES[name], constraint=constraint)


@pytest.mark.parametrize("constraint", SWEEP)
def test_a_dark_field_has_no_segments(constraint):
    result = segment(np.zeros((3, 4)), constraint=constraint, levels=5)
    assert (len(result), result.delivery_time, result.scale, result.count_bound) == (0, 0, 1, 0)
    assert result.left.shape == (0, 3)
    assert result.masks().shape == (0, 3, 4)


def test_scaling_a_field_scales_only_the_sweeps_weights():
    field = uniform((6, 7), 9)
    small, large = (segment(field * k, constraint="icc", method="sweep") for k in (1, 10**8))
    assert (large.weights == small.weights * 10**8).all()
    assert (large.left == small.left).all()


def test_levels():
    fluence = np.random.default_rng(0).random((5, 6)) * 3.7
    matrix, scale = quantize(fluence, 10)
    assert (matrix == np.round(fluence / fluence.max() * 10)).all()
    result = segment(fluence, levels=10)
    assert (result.matrix == matrix).all()
    assert result.scale == scale == fluence.max() / 10
    verify(result, fluence)
    verify(result, matrix)


@pytest.mark.compiled
def test_output_past_the_limit_is_refused():
    with pytest.raises(InputError, match=r"GiB.*levels"):
        segment(uniform((2000, 200), TOP), method="sweep")


@pytest.mark.parametrize(
    "make",
    [
        lambda: segment(FIVE_WAY),
        lambda: approximate(FIVE_WAY, delta=1),
        lambda: min_max_sequence(FIVE_WAY[0], 1),
    ],
)
def test_results_are_frozen_values(make):
    result = make()
    assert pickle.loads(pickle.dumps(result)) == result == make()
    assert len(repr(result)) < 100
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.delivery_time = 0


@pytest.mark.compiled
@pytest.mark.parametrize("constraint", ["none", "icc"])
def test_memory_stays_near_the_size_of_the_answer(constraint):
    field = uniform((150, 150), 10**6)
    segment(FIVE_WAY, constraint=constraint)
    tracemalloc.start()
    result = segment(field, constraint=constraint, time_limit=0)
    with pytest.raises(InputError, match=r"segments would take .* fewer levels="):
        segment(uniform((500, 500), 10**6), constraint=constraint)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.4 * result.left.nbytes + (330 if constraint == "icc" else 120) * 500**2
