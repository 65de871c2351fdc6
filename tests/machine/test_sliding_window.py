import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from cases import FIVE_WAY, fields
from leafseq import Field, Geometry, InputError, Machine, check, sliding_window


def least_mu(field, width, pace, icc):
    """A linear program over the MU at which each leaf enters each bixel."""
    rows, total = [], field.size

    def at_most(limit, plus, minus=None):
        rows.append(
            (np.eye(total + 1)[plus] - (0 if minus is None else np.eye(total + 1)[minus]), limit)
        )

    for (i, j), value in np.ndenumerate(field):
        here = i * field.shape[1] + j
        if j:
            at_most(-pace * width, here - 1, here)
            at_most(value - field[i, j - 1] - pace * width, here - 1, here)
        if value:
            at_most(-value - pace * width, here, total)
        for k in {i - 1, i + 1} & set(range(len(field) * icc)):
            at_most(field[k, j], here, k * field.shape[1] + j)
    at_most(1e6, total)
    bounds = [(0 if value else None, None) for value in [*field.flat, 1]]
    return optimize.linprog(np.eye(total + 1)[total], *zip(*rows, strict=True), bounds=bounds).fun


@given(fields(), st.booleans(), st.sampled_from([2, 25]), st.sampled_from([0, 0.5]))
def test_the_mu_are_the_least(matrix, icc, speed, gap):
    machine = Machine(
        "agility", leaf_speed=speed, dose_rate=300, interdigitation=not icc, moving_gap=gap
    )
    field = Field(
        "a",
        matrix / 3,
        Geometry(5 * np.arange(matrix.shape[1] + 1), 5 * np.arange(len(matrix) + 1)),
    )
    swept = sliding_window(field, machine, mu_per_unit=3)
    least = least_mu(matrix, 5, 5 / speed, icc)
    assert check(swept, machine) == []
    if gap:
        assert swept.trajectory.mu <= 1.003 * least
    else:
        assert swept.trajectory.mu == pytest.approx(least, rel=1e-4)
        assert swept.trajectory.matrix == pytest.approx(field.fluence, abs=1e-5)


@pytest.mark.compiled
def test_a_large_field_keeps_to_500_control_points():
    field = Field("a", 5 + np.random.default_rng(0).random((40, 50)), Geometry.centred((40, 50), 5))
    result = sliding_window(
        field, Machine("agility", leaf_speed=25, dose_rate=400), mu_per_unit=10
    ).trajectory
    assert len(result) == 500
    assert abs(result.matrix - field.fluence).sum() < 0.005 * field.fluence.sum()


def test_errors():
    field = Field("a", [[1]])
    for arguments, message in [
        ((FIVE_WAY, "hd120"), "Field"),
        ((field, "hd120"), "bixel_mm="),
        ((field, Machine("hd120", leaf_speed=5)), "dose_rate="),
    ]:
        with pytest.raises(InputError, match=message):
            sliding_window(*arguments)
