"""The public kernel, called from a user's compiled code."""

import numba
import numpy as np
import pytest

import leafseq
from cases import FIVE_WAY, SWEEP, uniform
from leafseq_kernels import ICC, ICC_TGC, INVALID, NONE, delivery_time

pytestmark = pytest.mark.compiled


@numba.njit
def call(field, delta, code):
    return delivery_time(field, delta, code)


@pytest.mark.parametrize(
    ("field", "delta"),
    [
        (uniform((5, 12), 9), 0),
        (uniform((5, 12), 9), 2),
        (uniform((5, 12), 9).astype(np.uint64), np.uint8(0)),
        (uniform((5, 24), 9).astype(np.int8)[:, ::2], uniform((5, 12), 2)),
        (uniform((5, 12), 9).astype(np.uint32).T, 0),
        (uniform((5, 12), 9) / 3, 0.25),
        (uniform((5, 12), 1) > 0, 0),
    ],
)
def test_agrees_with_the_api(field, delta):
    for code, constraint in zip([NONE, ICC, ICC_TGC], SWEEP, strict=True):
        time, expected = (
            call(field, delta, code),
            leafseq.delivery_time(field, delta=delta, constraint=constraint),
        )
        assert (time, type(time)) == (expected, type(expected))


def test_bad_arguments_give_invalid():
    field = np.array(FIVE_WAY)
    for code in (NONE, ICC):
        assert call(-field, 0, code) == call(field, -1, code) == call(field[:0], 0, code) == INVALID
    assert call(field, 0, 3) == call(field, field[:2], ICC) == INVALID
