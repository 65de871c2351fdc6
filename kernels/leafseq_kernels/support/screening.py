"""Copy a field to int64 and check it in the same pass. Cost: O(mn)."""

from .constraints import MAX_ENTRY
from .jit import Array, Ints, brief_kernel


@brief_kernel
def copy_valid(source: Array, target: Ints) -> bool:
    """Fill `target` and say whether every entry was a whole number in range."""
    valid = True
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            entry = source[i, j]
            whole = int(entry) if 0 <= entry < MAX_ENTRY + 1 else -1
            target[i, j] = whole
            valid &= (whole >= 0) & (whole == entry)
    return valid
