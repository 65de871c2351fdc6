"""The least of a fixed set of changing keys, in O(log n) steps that never branch on the data.

With `size` leaves, a power of two, key k is ``tree[size + k]`` and the least key is ``tree[1]``.
"""

import numpy as np

from .jit import Reals, helper


@helper
def leaves_for(count: int) -> int:
    size = 1
    while size < count:
        size *= 2
    return size


@helper
def play_all(tree: Reals) -> None:
    """Fill in the inner nodes once all the keys are set."""
    for node in range(len(tree) // 2 - 1, 0, -1):
        tree[np.uint64(node)] = min(tree[np.uint64(2 * node)], tree[np.uint64(2 * node + 1)])


@helper
def set_key(tree: Reals, k: int, key: float) -> None:
    node = len(tree) // 2 + k
    tree[np.uint64(node)] = key
    while node > 1:
        key = min(key, tree[np.uint64(node ^ 1)])
        node >>= 1
        tree[np.uint64(node)] = key


@helper
def winner(tree: Reals) -> int:
    node, size, least = 1, len(tree) // 2, tree[1]
    while node < size:
        node = 2 * node + int(tree[np.uint64(2 * node)] != least)
    return node - size
