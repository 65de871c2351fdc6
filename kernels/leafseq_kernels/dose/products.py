"""Products with a compressed sparse matrix of any types, in float64.

Cost: O(entries) of the lines that take part.
"""

import numpy as np

from ..support.jit import Array, Ints, Reals, lean_kernel
from ..support.lanes import fill, load, store, zeros


@lean_kernel
def scatter(data: Array, indices: Array, indptr: Array, amounts: Reals, out: Reals) -> None:
    """Add each line of a compressed matrix, times its amount, to `out`."""
    for line in range(len(amounts)):
        if amounts[line] != 0:
            for k in range(indptr[line], indptr[line + 1]):
                out[np.uint64(indices[np.uint64(k)])] += amounts[line] * data[np.uint64(k)]


@lean_kernel
def gather(data: Array, indices: Array, indptr: Array, amounts: Reals, out: Reals) -> None:
    """Set `out` to the product of each line of a compressed matrix with the amounts."""
    for line in range(len(out)):
        product = 0.0
        for k in range(indptr[line], indptr[line + 1]):
            product += amounts[np.uint64(indices[np.uint64(k)])] * data[np.uint64(k)]
        out[line] = product


@lean_kernel
def gather_two(
    data: Array, indices: Array, indptr: Array, lines: Ints, amounts: Reals, out: Reals
) -> None:
    """As `gather`, for some lines, and for two columns of amounts at once."""
    zero = zeros(out, 2)
    for line in lines:
        even = odd = zero
        for k in range(indptr[line], indptr[line + 1]):
            pair = load(amounts, 2 * indices[np.uint64(k)], zero)
            even, odd = odd, even + fill(zero, data[np.uint64(k)]) * pair
        store(out, 2 * line, even + odd)
