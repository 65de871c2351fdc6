"""The vector scans of one ICC field, against a relaxation of the bare inequalities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import seeds
from leafseq import InputError, delivery_time, subgradient
from leafseq_kernels.timing.scans import scanned_time


def by_fixed_point(field):
    a = field.astype(np.int64)
    opens, before = np.zeros_like(a), None
    while not np.array_equal(opens, before):
        before = opens.copy()
        opens[:, 1:] = np.maximum(opens[:, 1:], opens[:, :-1] + np.maximum(-np.diff(a), 0))
        opens[1:] = np.maximum(opens[1:], opens[:-1] - a[1:])
        opens[:-1] = np.maximum(opens[:-1], opens[1:] - a[:-1])
    return (opens + a).max()


def sparse(seed, shape, top, lit):
    rng = np.random.default_rng(seed)
    return rng.integers(0, top, shape, endpoint=True) * (rng.random(shape) < lit)


shapes, shares = st.tuples(st.integers(1, 35), st.integers(8, 27)), st.sampled_from([0.1, 0.5, 1])


@given(seeds, shapes, shares, st.sampled_from(["u1", "i4", "i8"]))
def test_agrees_with_the_inequalities(seed, shape, lit, dtype):
    field = sparse(seed, shape, 255, lit).astype(dtype)
    assert scanned_time(field) == by_fixed_point(field)


@given(seeds, shapes, shares, st.integers(23, 31))
def test_sums_near_32_bits_stay_right(seed, shape, lit, bits):
    field = sparse(seed, shape, 2**bits - 1, lit)
    assert delivery_time(field, constraint="icc") == by_fixed_point(field)


@pytest.mark.parametrize("bad", [-1, 2**31, 2**32 + 1])
@pytest.mark.parametrize("at", [(0, 0), (10, 12), (3, 8)])
def test_a_bad_entry_is_found_anywhere(bad, at):
    stack = np.ones((5, 11, 13), np.int64)
    stack[4][at] = bad
    for call, fluence in [(delivery_time, stack[4]), (subgradient, stack)]:
        with pytest.raises(InputError, match=f"{at[0]}, {at[1]}"):
            call(fluence, constraint="icc")


@given(seeds, shapes, shares, st.sampled_from([1, 0.37]))
def test_subgradients_in_lanes_are_those_of_single_fields(seed, shape, lit, unit):
    stack = sparse(seed, (11, shape[0] // 3 + 1, shape[1] - 7), 5, lit) * unit
    times, gradients = subgradient(stack, constraint="icc")
    assert times.dtype == stack.dtype
    for field, time, gradient in zip(stack, times, gradients, strict=True):
        alone = subgradient(field, constraint="icc")
        assert time == alone[0] == pytest.approx(np.vdot(gradient, field))
        assert np.array_equal(gradient, alone[1])
