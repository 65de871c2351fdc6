"""Run a fit's independent searches within a time limit, on workers, under a progress bar."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeVar

from .clock import Deadline
from .notices import notify
from .options import flag, seconds
from .progress import ignore, progress_bar
from .spelling import label
from .workers import Workers, running, worker_count

Result = TypeVar("Result")

_HEAD_START = 0.02  # Of the time. Without it, even a generous limit would alter the first rounds.


class Pace(NamedTuple):
    deadline: Deadline
    tick: Callable[[int], Any]

    def shares(self, rounds: int) -> Iterator[float]:
        """Yield the share that is done before each round. It grows faster if time is short."""
        total = self.deadline.left()
        for k in range(rounds):
            if not (left := self.deadline.left()):
                return
            yield max(k / rounds, 1 - left / total - _HEAD_START if total < math.inf else 0)
            self.tick(1)


class Run(NamedTuple):
    time_limit: float | None
    workers: Workers
    progress: bool

    def deadline(self) -> Deadline:
        return Deadline(self.time_limit)

    def tell_cut_short(self, how: str) -> None:
        notify(
            f"{label('time_limit')} is {self.time_limit:g} s, too short for a useful plan: {how}"
        )

    def all(
        self, tasks: Sequence[Callable[[Pace], Result]], rounds: int, deadline: Deadline
    ) -> list[Result]:
        """Run tasks of so many rounds each. Those that must wait share the time that is left."""
        local = not isinstance(self.workers, Executor)
        count = worker_count(self.workers)
        waves, results = -(-len(tasks) // count), []
        with progress_bar(self.progress, rounds * len(tasks), "round") as tick:
            jobs = [
                (task, deadline, waves - k // count, tick if local else ignore)
                for k, task in enumerate(tasks)
            ]
            with running(_start, jobs, self.workers) as outcomes:
                for outcome in outcomes:
                    results.append(outcome)
                    tick(0 if local else rounds)
        return results


def _start(
    task: Callable[[Pace], Result], deadline: Deadline, waves: int, tick: Callable[[int], Any]
) -> Result:
    return task(Pace(Deadline(deadline.left() / waves), tick))


def check_run(time_limit: float | None, workers: Workers, progress: bool) -> Run:
    worker_count(workers)
    flag("progress", progress)
    return Run(seconds(time_limit), workers, progress)
