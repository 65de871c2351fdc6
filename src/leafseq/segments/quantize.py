"""Real intensities to whole levels."""

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.support.constraints import MAX_ENTRY
from leafseq_kernels.support.jit import Ints

from ..support.arrays import check_entries, one_field
from ..support.errors import InputError
from ..support.options import whole_number


def quantize(fluence: ArrayLike, levels: int) -> tuple[Ints, float]:
    """Round a field to whole levels, its maximum becoming `levels`.

    Returns
    -------
    matrix : int64 array
        ``round(fluence / max * levels)``, with halves going to the even level.
    scale : float
        The fluence of one level; 1 for a field of zeros.

    Examples
    --------
    >>> quantize([[0.0, 0.6, 2.0]], 4)
    (array([[0, 1, 4]]), 0.5)
    """
    levels = whole_number("levels", levels, 1, MAX_ENTRY)
    fluence = one_field(fluence)
    check_entries(fluence, "fluence")
    real = fluence.astype(np.float64, order="C")
    top = float(real.max())
    if top == 0:
        return np.zeros(fluence.shape, np.int64), 1.0
    if top / levels < np.finfo(np.float64).tiny:
        raise InputError(f"the largest intensity, {top}, is too small to divide into levels")
    return np.rint(real / top * levels).astype(np.int64), top / levels
