import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import fields, seeds, uniform
from leafseq import InputError, delivery_time, subgradient
from reference import TimingLP


@given(
    fields(), seeds, st.sampled_from(["none", "icc"]), st.sampled_from(["ties", "tenths", "real"])
)
def test_touches_at_the_field_and_lies_below_elsewhere(field, seed, constraint, kind):
    rng = np.random.default_rng(seed)
    field = field * {"ties": 1, "tenths": 0.1, "real": rng.random(field.shape)}[kind]
    time, gradient = subgradient(field, constraint=constraint)
    assert time == pytest.approx(TimingLP(field, 0, constraint).least_time(), abs=1e-6)
    assert (gradient * field).sum() == pytest.approx(time)
    near = np.maximum(field + rng.normal(0, 0.01, (50, *field.shape)), 0)
    others = np.concatenate([near, rng.integers(0, 2, near.shape), [gradient > 0]])
    assert (
        (others * gradient).sum(axis=(1, 2)) <= delivery_time(others, constraint=constraint) + 1e-9
    ).all()


@pytest.mark.parametrize("constraint", ["none", "icc"])
def test_stacks(constraint):
    stack = (uniform((2, 3, 5, 4), 50) / 7).astype(np.float32).swapaxes(-1, -2)
    times, gradients = subgradient(stack, constraint=constraint)
    for index in np.ndindex(2, 3):
        time, gradient = subgradient(stack[index], constraint=constraint)
        assert time == times[index]
        assert (gradient == gradients[index]).all()


def test_errors():
    with pytest.raises(InputError, match="choose from 'none', 'icc'"):
        subgradient([[1]], constraint="icc+tgc")
    with pytest.raises(InputError, match=r"\[0, 1\] is -0.5"):
        subgradient([[1, -0.5]])
