"""Call HiGHS with a deadline that holds.

HiGHS can overrun its own time limit many times over and cannot be interrupted, so it runs in a
child process. Idle children are kept for later calls, unless they have grown; they end themselves
after a minute.
"""

import atexit
import contextlib
import os
import pickle
import queue
import re
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from leafseq_kernels.support.jit import Array

from ..support.clock import Deadline
from .worker import IDLE_SECONDS

INFEASIBLE = 2

_QUICK = "so the quick answer stands, which is not proven optimal"
_SHARE = 0.9  # HiGHS gets a little less than is left, to hand back what it has in time.


class Reply(NamedTuple):
    """SciPy's status, the solution if any, and an LP's duals or a MIP's bound if any."""

    status: int = 1
    x: Array | None = None
    proof: Any = None


class _Worker:
    def __init__(self) -> None:
        python = sys.executable or ""
        # Where Python is embedded, this may be the host program, which must not be started again.
        if getattr(sys, "frozen", False) or not re.match("python|pypy", Path(python).name, re.I):
            raise OSError(f"sys.executable is {python!r}, which is no Python")
        self.process = subprocess.Popen(
            [python, "-P", str(Path(__file__).with_name("worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,  # A forked child must have nothing to flush.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent, which then kills this.
        )
        self.ready, self.lean, self.usable = False, True, Deadline()
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        with (
            contextlib.suppress(Exception),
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
                reply, self.lean = message
                self.usable = Deadline(IDLE_SECONDS - 10)
                return reply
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
    try:
        worker = _available()
    except OSError as error:
        warnings.warn(
            f"the solver cannot be started ({error}), {_QUICK}", RuntimeWarning, stacklevel=1
        )
        return Reply()
    busy = True  # Ctrl-C may swallow a message, so only an orderly end leaves the worker usable.
    try:
        worker.ready = worker.ready or bool(worker.receive(deadline))
        worker.send((cost, matrix, target, bounds, integral, _SHARE * deadline.left()))
        reply = Reply(*worker.receive(deadline))
        busy = False
        return reply
    except TimeoutError:
        busy = worker.ready
        return Reply()
    except BrokenPipeError:
        warnings.warn(
            f"the solver's process ended without an answer, {_QUICK}", RuntimeWarning, stacklevel=1
        )
        return Reply()
    finally:
        if busy or not worker.lean or len(_idle) >= (os.cpu_count() or 1):
            worker.stop()
        else:
            _idle.append(worker)


def _available() -> _Worker:
    with contextlib.suppress(IndexError):
        while (worker := _idle.pop()).process.poll() is not None or not worker.usable.left():
            worker.stop()
        return worker
    return _Worker()


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)
