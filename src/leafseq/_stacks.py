"""Run the delivery-time kernels over a stack of fields."""

import numpy as np

from leafseq_kernels.complexity import free_times
from leafseq_kernels.jit import Array
from leafseq_kernels.longest_path import path_time
from leafseq_kernels.rules import NONE

from ._checks import EXACT, NATIVE


def readable(array: Array) -> Array:
    """Return the array in a form that kernels read, copying only if it is in no such form."""
    if array.dtype in NATIVE:
        return np.ascontiguousarray(array)
    # uint64 values past the int64 range turn negative, so the kernels still reject them.
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(array, np.float64 if array.dtype.kind == "f" else np.int64)


def stack_times(stack: Array, delta: Array, rule: int) -> Array | None:
    """Return the times of a (..., m, n) stack, or None if it holds a bad entry."""
    real = "f" in (stack.dtype.kind, delta.dtype.kind)
    fields = readable(stack).reshape(-1, *stack.shape[-2:])
    times = np.empty(len(fields), np.float64 if real else np.int64)
    if rule == NONE and delta is EXACT:
        done = free_times(fields, times)
        return times.reshape(stack.shape[:-2]) if done == len(fields) else None
    for k, index in enumerate(np.ndindex(stack.shape[:-2])):
        own = delta if delta.size == 1 else readable(np.broadcast_to(delta, stack.shape)[index])
        times[k] = path_time(fields[k], own, rule)
    return None if (times < 0).any() else times.reshape(stack.shape[:-2])
