"""The greatest common divisor of a field's entries. Cost: O(mn), and mostly O(1)."""

from ..support.jit import Ints, lean_kernel


@lean_kernel
def common_factor(field: Ints) -> int:
    factor = 0
    for i in range(field.shape[0]):
        for j in range(field.shape[1]):
            other = field[i, j]
            while other:
                factor, other = other, factor % other
            if factor == 1:
                return 1
    return factor
