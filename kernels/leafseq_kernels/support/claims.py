"""Threads that run one kernel side by side take its parts from a common counter.

None of them needs the GIL between two parts, and one that comes late still helps.
"""

import threading
from typing import Any

from numba import types

from .jit import Ints
from .vector_type import Emitter, compiled_as

_LOCK = threading.Lock()


def _claim(_: Any, counter: Any) -> Emitter:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), emit


@compiled_as(_claim)
def claim(counter: Ints) -> int:
    """Return the counter's one entry and raise it, so that no two threads get the same.

    Numba cannot type an assignment of it within the condition of a ``while``.
    """
    with _LOCK:
        counter[0] += 1
        return int(counter[0]) - 1
