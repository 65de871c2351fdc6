"""The delivery time as a term in an optimiser's objective."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from leafseq_kernels.timing.critical_path import lockstep_subgradients, subgradients

from ..support.arrays import check_shape, numeric, refuse_entries
from ..support.constraints import SWEEP, ConvexConstraint, check_convex
from ..support.memory import check_memory
from .delivery_time import delivery_time
from .stacks import chunks, lanes_pay

_CHUNK = 2**19


def subgradient(
    fluence: ArrayLike, *, constraint: ConvexConstraint = "none"
) -> tuple[Any, NDArray[np.float64]]:
    """Return the least delivery time and a subgradient of it.

    The time is convex in the field. The gradient ``g`` satisfies ``sum(g * fluence) == time``, and
    ``sum(g * other) <= delivery_time(other)`` for every other field.

    Parameters
    ----------
    fluence : (n,), (m, n) or (..., m, n) array_like
        Nonnegative reals or integers.
    constraint : {"none", "icc"}

    Returns
    -------
    time : int, float or (...) array
        As from `delivery_time`.
    gradient : float64 array of the shape of `fluence`

    Examples
    --------
    >>> subgradient([2.0, 0.5, 3.0])
    (4.5, array([ 1., -1.,  1.]))
    """
    check_convex(constraint)
    fluence = numeric(fluence, "fluence")
    check_shape(fluence.shape)
    check_memory(8 * fluence.size, "the gradient", "pass the stack in parts")
    stack = fluence[(np.newaxis,) * max(0, 3 - fluence.ndim)]
    gradient, shape = np.zeros(stack.shape), (-1, *stack.shape[-2:])
    together = constraint == "icc" and lanes_pay(math.prod(stack.shape[:-2]), stack.shape)
    time = np.empty(stack.shape[:-2]) if together else delivery_time(fluence, constraint=constraint)
    for place in chunks(stack.shape, _CHUNK):
        fields = np.require(stack[place], np.float64, ["C", "A"]).reshape(shape)
        fields.flags.writeable = False  # On a view. Writable stacks then share the compiled code.
        if not together:
            subgradients(fields, SWEEP[constraint], gradient[place].reshape(shape))
        elif not lockstep_subgradients(fields, gradient[place].reshape(shape), time[place].ravel()):
            refuse_entries(fluence)
    if together and fluence.dtype.kind != "f":
        time = time.astype(np.int64)
    return time, gradient.reshape(fluence.shape)
