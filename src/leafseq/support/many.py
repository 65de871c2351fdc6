"""Call a function on many fields: in chunks that cross into compiled code together, on workers."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import check_shape, numeric, one_field
from .clock import Deadline
from .delta import broadcastable
from .errors import InputError
from .options import choice, flag
from .progress import progress_bar
from .workers import Workers, running, worker_count

_TASKS_A_WORKER = 8  # At the least, so that all end at about the same time.
_LARGEST_TASK = 32  # Of fields that go one by one.


class Job(NamedTuple):
    alone: Callable[..., Any]  # The public function for one field.
    together: Callable[..., list[Any]]  # The same for a (k, m, n) array, given every option.
    chunk: Callable[[dict[str, Any]], int]  # The bixels to take together, with these options.


def for_each(
    job: Job, fields: Iterable[ArrayLike], workers: Workers, progress: bool, given: dict[str, Any]
) -> list[Any]:
    flag("progress", progress)
    count, defaults = worker_count(workers), _defaults(job.alone)
    for name in given:
        choice("an option", name, defaults)
    options = defaults | given
    if (delta := options.pop("delta")) is inspect.Parameter.empty:
        raise InputError("delta= is needed: how far each bixel may move")
    listed = _listed(fields)
    if (deltas := numeric(delta, "delta")).ndim == 3:
        shape = (len(listed), *deltas.shape[1:])
        delta = np.broadcast_to(broadcastable(deltas, shape), shape)

    plain = options["time_limit"] is None and isinstance(options["constraint"], str)
    bixels = job.chunk(options) if plain else 0
    most = len(listed) if count == 1 else 1 + len(listed) // (_TASKS_A_WORKER * count)
    most = most if bixels else 1 if count == 1 else min(most, _LARGEST_TASK)
    tasks = [
        (job, part.start, listed[part], delta[part] if deltas.ndim == 3 else delta, options, bixels)
        for part in _parts(listed, most, bixels)
    ]
    results: list[Any] = []
    with (
        progress_bar(progress, len(listed), "field") as tick,
        running(_run, tasks, workers) as done,
    ):
        for part in done:
            results += part
            tick(len(part))
    return results


@cache
def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    _, *options = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in options}


def _listed(fields: Any) -> Any:
    if type(fields) is np.ndarray and fields.ndim == 3:
        return fields
    try:
        each = iter(fields)
    except TypeError:
        raise InputError(
            f"fields is of type {type(fields).__name__}; it must be iterable"
        ) from None
    return list(each)


def _parts(fields: Any, most: int, bixels: int) -> Iterator[slice]:
    """Cut them into runs of up to `most` fields, and of about so many bixels unless that is 0."""
    if isinstance(fields, np.ndarray) or not bixels:
        size = max(1, min(most, bixels // (fields[:1].size or 1)) if bixels else most)
        yield from (slice(k, k + size) for k in range(0, len(fields), size))
        return
    start = held = 0
    for k, field in enumerate(fields, 1):
        held += getattr(getattr(field, "fluence", field), "size", bixels // _LARGEST_TASK)
        if held >= bixels or k - start == most or k == len(fields):
            yield slice(start, k)
            start, held = k, 0


def _run(
    job: Job, first: int, fields: Any, delta: Any, options: dict[str, Any], bixels: int
) -> list[Any]:
    own_deltas = np.ndim(delta) == 3
    if bixels and len(fields) > 1:
        try:
            return _by_shape(job, fields, delta, own_deltas, options)
        except InputError:
            pass  # One by one, the first field at fault gives its own message.
    results = []
    for k, field in enumerate(fields):
        if not Deadline().left():  # The caller has gone.
            break
        try:
            results.append(job.alone(field, delta=delta[k] if own_deltas else delta, **options))
        except InputError as error:
            raise InputError(f"fields[{first + k}]: {error}") from None
    return results


def _by_shape(
    job: Job, fields: Any, delta: Any, own_deltas: bool, options: dict[str, Any]
) -> list[Any]:
    if isinstance(fields, np.ndarray):
        check_shape(fields.shape)
        return job.together(numeric(fields, "fluence"), delta, **options)
    arrays, results = [one_field(field) for field in fields], [None] * len(fields)
    groups: dict[Any, list[int]] = {}
    for k, array in enumerate(arrays):
        groups.setdefault((array.shape, array.dtype), []).append(k)
    for (shape, _), members in groups.items():
        stack = np.array([arrays[k] for k in members]).reshape(len(members), -1, shape[-1])
        found = job.together(stack, delta[members] if own_deltas else delta, **options)
        for k, result in zip(members, found, strict=True):
            results[k] = result
    return results
