import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from cases import seeds
from leafseq import Band, DoseVolume, InputError, MeanDose


def by_definition(kind, d, lower=None, upper=None, volume=None, exponent=None):
    if kind is Band:
        return np.mean([max(lower - x, x - upper, 0) ** 2 for x in d])
    if kind is MeanDose:
        mean = np.mean(d**exponent) ** (1 / exponent)
        return max(lower - mean, mean - upper, 0) ** 2
    reached = max(x for x in d if np.sum(d >= x) >= round(volume * len(d), 6))
    missed = [lower - x for x in d if lower and reached <= x <= lower]
    missed += [x - upper for x in d if upper and upper <= x <= reached]
    return np.sum(np.square(missed)) / len(d)


volumes = st.sampled_from([0, 0.1, 0.35, 0.95, 1])
goals = st.one_of(
    st.just((Band, {"lower": 20, "upper": 35})),
    volumes.map(lambda v: (DoseVolume, {"volume": v, "lower": 40})),
    volumes.map(lambda v: (DoseVolume, {"volume": v, "upper": 15})),
    volumes.map(lambda v: (DoseVolume, {"volume": v, "lower": 25, "upper": 30})),
    st.sampled_from([1, 0.5, 8, -10]).map(
        lambda p: (MeanDose, {"exponent": p, "lower": 10, "upper": 20})
    ),
)


@given(seeds, goals, st.booleans())
def test_value_and_gradient_follow_the_definition(seed, goal, as_mask):
    (kind, options), rng = goal, np.random.default_rng(seed)
    dose, voxels = rng.permutation(30) * 2 + 0.5, rng.permutation(30)[: rng.integers(1, 21)]
    goal = kind(np.isin(range(30), voxels) if as_mask else voxels, weight=3, **options)
    value, gradient = goal(dose)
    assert value == pytest.approx(3 * by_definition(kind, dose[voxels], **options))
    assert gradient == pytest.approx(approx_fprime(dose, lambda d: goal(d)[0], 1e-7), abs=1e-3)
    assert goal == pickle.loads(pickle.dumps(goal)) != kind(voxels, **options)


@pytest.mark.parametrize(
    ("exponent", "dose", "mean"), [(900, [80, 80], 80), (4, [0, 0], 0), (-9, [0, 5], 0)]
)
def test_a_power_mean_is_finite_at_the_extremes(exponent, dose, mean):
    value, gradient = MeanDose([0, 1], exponent=exponent, lower=1, upper=1)(dose)
    assert value == pytest.approx((mean - 1) ** 2)
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Band([]), "empty"),
        (lambda: MeanDose(np.zeros(3, bool)), "MeanDose's voxels are empty"),
        (lambda: Band([0, 1, 1, 0]), "voxel 0 twice"),
        (lambda: Band([-1]), "an index"),
        (lambda: Band([[0]]), "flat"),
        (lambda: Band([0], lower=2, upper=1), "above upper"),
        (lambda: Band([0], lower=np.nan), "NaN"),
        (lambda: Band([0], weight=-1), "weight"),
        (lambda: Band([3])([1, 2]), "names voxel 3"),
        (lambda: Band([True])([1, 2]), "mask of 1"),
        (lambda: DoseVolume([0], volume=95, lower=1), "0.95"),
        (lambda: DoseVolume([0], volume=0.5), "needs lower"),
        (lambda: MeanDose([0], exponent=0), "exponent"),
    ],
)
def test_errors(call, message):
    with pytest.raises(InputError, match=message):
        call()
