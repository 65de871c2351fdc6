"""A binary min-heap in the first `size` rows of an array of (key, item) pairs."""

from .jit import Ints, helper


@helper
def push(heap: Ints, size: int, key: int, item: int) -> int:
    """Add a pair and return the new size."""
    at = size
    while at > 0 and heap[(at - 1) >> 1, 0] > key:
        above = (at - 1) >> 1
        heap[at, 0], heap[at, 1] = heap[above, 0], heap[above, 1]
        at = above
    heap[at, 0], heap[at, 1] = key, item
    return size + 1


@helper
def pop(heap: Ints, size: int) -> int:
    """Remove the least pair, ``heap[0]``, and return the new size."""
    size -= 1
    key, item = heap[size, 0], heap[size, 1]
    at, child = 0, 1
    while child < size:
        child += int(heap[child + 1, 0] < heap[child, 0])
        if heap[child, 0] >= key:
            break
        heap[at, 0], heap[at, 1] = heap[child, 0], heap[child, 1]
        at, child = child, 2 * child + 1
    heap[at, 0], heap[at, 1] = key, item
    return size
