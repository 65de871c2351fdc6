import numpy as np
import pytest
from scipy import sparse

from leafseq import BixelGrid
from leafseq.dose.matrix import DoseMatrix


def test_products():
    grid, dose = BixelGrid([1, 0], [0, 0], bixel_mm=1), np.array([[1.0, 2], [0, 3]])
    found = DoseMatrix(sparse.csc_array(dose), grid).products(grid.stack([1.0, 2]), np.ones(2))
    assert (found[0], grid.flat(found[1])) == (pytest.approx([5, 6]), pytest.approx([1, 5]))
