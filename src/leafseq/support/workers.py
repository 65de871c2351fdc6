"""Run independent tasks here, in threads, or on the user's executor."""

import numbers
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias, TypeVar

from .clock import end_deadlines_on
from .errors import InputError
from .spelling import label

Workers: TypeAlias = int | Executor
Result = TypeVar("Result")


def worker_count(workers: Workers) -> int:
    """Check `workers` and return how many there are; for an executor, a guess."""
    if type(workers) is int and workers > 0:
        return workers
    whole = isinstance(workers, numbers.Integral) and not isinstance(workers, bool)
    if isinstance(workers, Executor) or (whole and workers == -1):
        usable = getattr(os, "sched_getaffinity", None)
        return len(usable(0)) if usable else os.cpu_count() or 1
    if not whole or workers < 1:
        raise InputError(
            f"{label('workers')} is {workers!r}; it must be a count, -1 or an Executor"
        )
    return int(workers)


@contextmanager
def running(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], workers: Workers
) -> Iterator[Iterator[Result]]:
    """Give the results in order. Leaving the block cancels whatever is unfinished.

    Threads live for one call only, so a later fork inherits none.
    """
    tasks = list(tasks)
    if isinstance(workers, Executor):
        pool = workers
    elif (count := min(worker_count(workers), len(tasks))) > 1:
        cancelled = threading.Event()
        pool = ThreadPoolExecutor(count - 1, initializer=end_deadlines_on, initargs=(cancelled,))
    else:
        yield (function(*task) for task in tasks)
        return
    futures = []
    try:
        for task in tasks:
            call = _Once(function, task) if pool is workers else partial(function, *task)
            futures.append(pool.submit(call))
        yield (
            (f.result() for f in futures) if pool is workers else _helping(function, tasks, futures)
        )
    finally:
        for future in futures:
            future.cancel()
        if pool is not workers:
            cancelled.set()
            pool.shutdown()


class _Once:
    """A task unlike any other. Dask gives equal tasks one key, and cancels them together."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._call, self._token = partial(function, *arguments), os.urandom(16).hex()
        self.__name__ = "leafseq"

    def __call__(self) -> Any:
        return self._call()

    def __dask_tokenize__(self) -> str:
        return self._token


def _helping(
    function: Callable[..., Result], tasks: list[tuple[Any, ...]], futures: list[Future[Result]]
) -> Iterator[Result]:
    """Yield results in order, and while one is not ready take over the next task that is waiting.

    A caller that only waited would wake for each result, and push a worker off its core.
    """
    waiting = iter(range(len(tasks)))
    for k in range(len(tasks)):
        while not futures[k].done() and (mine := next(waiting, None)) is not None:
            if futures[mine].cancel():
                futures[mine] = Future()
                try:
                    futures[mine].set_result(function(*tasks[mine]))
                except Exception as error:
                    futures[mine].set_exception(error)
        yield futures[k].result()
