import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from cases import FIVE_WAY, fields
from leafseq import Segmentation, VerificationError, segment, verify
from reference import legal_masks

CONSTRAINTS = ["icc", "tgc", "icc+tgc", "rectangle"]


def accepted(leaves, field, constraint):
    """Whether verify takes one segment, under a tolerance that leaves only legality to judge."""
    left, right = np.array(leaves).T[:, np.newaxis]
    mask = np.array([[a <= j < b for j in range(field.shape[1])] for a, b in leaves], int)
    change = np.abs(mask - field).sum()
    result = Segmentation(np.array([1]), left, right, mask, 1.0, 1, change, 0, 0, constraint)
    try:
        verify(result, field, constraint=constraint, delta=99)
    except VerificationError:
        return None
    return mask.tobytes() if mask.any() else None


@settings(max_examples=6)
@given(fields(rows=3, columns=3, tops=(2,)))
@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_accepts_exactly_the_legal_shapes(constraint, field):
    spans = itertools.combinations_with_replacement(range(field.shape[1] + 1), 2)
    shapes = {accepted(x, field, constraint) for x in itertools.product(spans, repeat=len(field))}
    assert shapes - {None} == {mask.tobytes() for mask in legal_masks(field, constraint)}


def test_a_closed_pair_can_collide():
    field = np.array([[1, 0, 0], [0, 0, 0]])
    assert accepted([(0, 1), (1, 1)], field, "icc")
    assert not accepted([(0, 1), (2, 2)], field, "icc")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda s: {"weights": s.weights * 2}, "row 0, column 0 receives 4, but needs 2"),
        (lambda s: {"weights": s.weights * 0}, "segment 0 has weight 0"),
        (lambda s: {"weights": s.weights * 1.0}, "integer arrays"),
        (lambda s: {"weights": s.weights[1:]}, "shapes"),
        (lambda s: {"right": s.right + 5}, "segment 0, row 0"),
        (lambda s: {"left": s.left - 5}, "segment 0, row 0"),
        (lambda s: {"matrix": s.matrix + 1}, "matrix says"),
        (lambda s: {"matrix": s.matrix.T}, "shape"),
        (lambda s: {"delivery_time": 4}, "delivery_time is 4"),
        (lambda s: {"total_change": 1}, "total_change is 1"),
        (lambda s: {"count_bound": 9}, "count_bound"),
    ],
)
def test_names_the_damage(damage, message):
    result = segment(FIVE_WAY)
    with pytest.raises(VerificationError, match=message):
        verify(replace(result, **damage(result)), FIVE_WAY)


def test_rejects_another_real_field():
    fluence = np.array([[0.5, 1.25, 2.5]])
    for other in (fluence * 1.01, fluence[:, ::-1]):
        with pytest.raises(VerificationError):
            verify(segment(fluence, levels=10), other)
