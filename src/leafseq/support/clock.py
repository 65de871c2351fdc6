"""Deadlines."""

import threading
import time

_thread = threading.local()


def end_deadlines_on(event: threading.Event) -> None:
    """End this thread's deadlines once the event is set: Ctrl-C reaches only the main thread."""
    _thread.cancelled = event


class Deadline:
    """A moment some seconds from now."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def left(self) -> float:
        if hasattr(_thread, "cancelled") and _thread.cancelled.is_set():
            return 0.0
        return max(0.0, self._end - time.monotonic())
