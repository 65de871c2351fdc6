"""Starts from the last solution, against fresh ones, which test_projection.py checks by a QP."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import seeds
from leafseq import InputError, Projector, delivery_time, project, prox

shapes = st.sampled_from([(5,), (1, 4), (4, 5), (3, 3, 4), (2, 1, 2, 3)])


@given(seeds, shapes, st.sampled_from(["none", "icc"]), st.booleans())
def test_any_sequence_of_inputs_gets_the_fresh_answers(seed, shape, constraint, masked):
    rng = np.random.default_rng(seed)
    mask = rng.random(shape) < 0.8 if masked else None
    options = {"constraint": constraint, "mask": mask, "tol": 1e-10}
    projector, fluence = Projector(**options), rng.normal(2, 3, shape)
    for _ in range(8):
        fluence = fluence + rng.normal(0, rng.choice([0, 0.05, 3]), shape)
        scale, value = rng.choice([1, 1, 1, 1e-30, 1e6]), rng.choice([0, 1, 3, 3, 100])
        moved = scale * np.where(rng.random(shape) < 0.05, -1e3, fluence)  # Holes come and go.
        fresh = [project, prox][rng.integers(2)]
        found = getattr(projector, fresh.__name__)(moved, scale * value)
        expected = fresh(moved, scale * value, **options)
        assert np.linalg.norm(found - expected) <= 3e-5 * np.linalg.norm(moved)
        assert mask is None or not found[~mask].any()
        if fresh is project:
            assert np.all(delivery_time(found, constraint=constraint) <= scale * value)


@pytest.mark.compiled
def test_a_stack_in_parts_another_shape_and_a_pickle():
    stack, projector = np.random.default_rng(0).random((400, 9, 11)), Projector(constraint="icc")
    for fluence in (stack, 1.01 * stack, stack[:3, :5], stack[0]):
        projector = pickle.loads(pickle.dumps(projector))
        expected = project(fluence, 2, constraint="icc")
        assert projector.project(fluence, 2) == pytest.approx(expected, abs=0.02)


def test_errors_leave_it_usable():
    with pytest.raises(InputError, match="not convex"):
        Projector(constraint="tgc")
    with pytest.raises(InputError, match="true or false"):
        Projector(mask=[[2]])
    mask = np.ones((2, 2), bool)
    projector = Projector(constraint="icc", mask=mask)
    mask[:] = False
    for fluence, value, message in [
        ([[1, np.nan], [0, 1]], 1, r"fluence\[0, 1\]"),
        (np.eye(3), 1, "mask has shape"),
        (np.eye(2), -1, "step"),
    ]:
        with pytest.raises(InputError, match=message):
            projector.prox(fluence, value)
    assert projector.project(np.ones((2, 2)), 0.5) == pytest.approx(np.full((2, 2), 0.5))
