"""Deadlines, and stopping compiled work at one."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from leafseq_kernels.support.jit import Array

Result = TypeVar("Result")

NEVER = np.zeros(1, np.bool_)
"""The flag for a kernel that nothing will stop."""


class _Thread(threading.local):
    cancelled: threading.Event | None = None


_thread = _Thread()


def end_deadlines_on(event: threading.Event) -> None:
    """End this thread's deadlines once the event is set: Ctrl-C reaches only the main thread."""
    _thread.cancelled = event


class Deadline:
    """A moment some seconds from now, or never."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    def __reduce__(self) -> tuple[Any, ...]:
        return Deadline, (self.left(),)  # Another machine has another clock.

    def left(self) -> float:
        if _thread.cancelled and _thread.cancelled.is_set():
            return 0.0
        return max(0.0, self._end - time.monotonic())


def run_stoppable(work: Callable[[Array], Result], deadline: Deadline) -> Result:
    """Run a long kernel that watches a flag, which the deadline or Ctrl-C sets."""
    stop = np.zeros(1, np.bool_)
    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(work, stop)
            while deadline.left() and not wait([future], 0.02).done:
                pass
        finally:
            stop[0] = True
    return future.result()
