"""Checks a sparse matrix from a file, whose indices SciPy would follow anywhere."""

from typing import Any

import numpy as np


def check_sparse(matrix: Any) -> None:
    """Raise ValueError unless a CSC matrix is sound."""
    matrix.check_format(full_check=True)
    if (np.diff(matrix.indptr) < 0).any():  # SciPy does not look if the last pointer is 0.
        raise ValueError("indptr must never decrease")
