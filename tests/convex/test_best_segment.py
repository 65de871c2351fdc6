from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cases import CONVEX, signed_fields, uniform
from leafseq import InputError, best_segment
from reference import legal_masks


@settings(max_examples=150)
@given(signed_fields(rows=3, columns=3), st.sampled_from(CONVEX))
def test_agrees_with_all_legal_segments(case, constraint):
    gain, mask = case
    gains = [
        (gain * shape).sum() for shape in shapes(gain.shape, constraint) if mask[shape > 0].all()
    ]
    assert best_segment(gain, constraint=constraint, mask=mask)[0] == pytest.approx(
        max([0, *gains])
    )


@cache
def shapes(shape, constraint):
    return legal_masks(np.zeros(shape), constraint)


@given(signed_fields(rows=8, columns=12), st.sampled_from(CONVEX))
def test_the_segment_is_legal_and_has_the_stated_gain(case, constraint):
    gain, mask = case
    value, left, right = best_segment(gain, constraint=constraint, mask=mask)
    columns = np.arange(gain.shape[1])
    opened = (left[:, None] <= columns) & (columns < right[:, None])
    assert ((left >= 0) & (left <= right) & (right <= len(columns))).all()
    assert mask[opened].all()
    assert gain[opened].sum() == pytest.approx(value)
    if constraint == "icc":
        assert (np.maximum(left[1:], left[:-1]) <= np.minimum(right[1:], right[:-1])).all()


@pytest.mark.parametrize("workers", [1, 2])
def test_stacks(workers):
    stack = uniform((2, 3, 4, 5), 9) - 5
    found = best_segment(stack, constraint="icc", workers=workers)
    for index in np.ndindex(2, 3):
        for part, alone in zip(found, best_segment(stack[index], constraint="icc"), strict=True):
            assert np.array_equal(part[index], alone)
    assert best_segment(stack[:0], workers=workers)[1].shape == (0, 3, 4)


@pytest.mark.filterwarnings("ignore:overflow encountered")  # NumPy says so with the JIT off.
def test_errors():
    with pytest.raises(InputError, match=r"gain\[1, 0, 0\] is inf"):
        best_segment([[[1]], [[np.inf]]])
    with pytest.raises(InputError, match="overflows"):
        best_segment([1e308, 1e308])
    with pytest.raises(InputError, match="not convex"):
        best_segment([1], constraint="rectangle")
