"""Call HiGHS with a deadline that holds.

HiGHS can overrun its own time limit many times over and cannot be interrupted, so it runs in a
child process. Idle children are kept for later calls.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from leafseq_kernels.support.jit import Array

from ..support.clock import Deadline

INFEASIBLE = 2

_SHARE = 0.9  # HiGHS gets a little less than is left, to hand back what it has in time.


class Reply(NamedTuple):
    """SciPy's status, the solution if any, and an LP's duals or a MIP's bound if any."""

    status: int = 1
    x: Array | None = None
    proof: Any = None


class _Worker:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,  # A forked child must have nothing to flush.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent, which then kills this.
        )
        self.ready = False
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        with (
            contextlib.suppress(EOFError, OSError, pickle.UnpicklingError),
            open(self.process.stdout.fileno(), "rb", closefd=False) as replies,
        ):
            while True:
                self._messages.put(pickle.load(replies))
        self.process.stdout.close()
        self._messages.put(None)

    def send(self, request: object) -> None:
        assert self.process.stdin
        data = memoryview(pickle.dumps(request))
        while data:
            data = data[self.process.stdin.write(data) :]

    def receive(self, deadline: Deadline) -> Any:
        while deadline.left():
            with contextlib.suppress(queue.Empty):
                message = self._messages.get(timeout=min(deadline.left(), 0.1))
                if message is None:
                    raise BrokenPipeError
                return message
        raise TimeoutError

    def stop(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()


_idle: list[_Worker] = []


def solve(
    cost: Array, matrix: Any, target: Array, bounds: Array, integral: bool, deadline: Deadline
) -> Reply:
    """Minimise ``cost @ x`` over ``matrix @ x == target``, or give up at the deadline."""
    if not deadline.left():
        return Reply()
    worker = _available()
    busy = False
    try:
        worker.ready = worker.ready or bool(worker.receive(deadline))
        busy = True
        worker.send((cost, matrix, target, bounds, integral, _SHARE * deadline.left()))
        reply = Reply(*worker.receive(deadline))
        busy = False
        return reply
    except TimeoutError:
        return Reply()
    except BrokenPipeError:
        busy = True
        warnings.warn("the HiGHS process ended without an answer", RuntimeWarning, stacklevel=1)
        return Reply()
    finally:
        if busy:
            worker.stop()
        else:
            _idle.append(worker)


def _available() -> _Worker:
    with contextlib.suppress(IndexError):
        while (worker := _idle.pop()).process.poll() is not None:
            worker.stop()
        return worker
    return _Worker()


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)
