"""Segment many fields in one call."""

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import numeric
from ..support.clock import Deadline
from ..support.delta import broadcastable
from ..support.errors import InputError
from ..support.options import choice, flag
from ..support.progress import progress_bar
from ..support.workers import Workers, running, worker_count
from .segment import segment
from .segmentation import Segmentation

_LARGEST_BATCH = 32


def segment_many(
    fields: Iterable[ArrayLike], *, workers: Workers = 1, progress: bool = False, **options: Any
) -> list[Segmentation]:
    """Call `segment` on each field, and return the results in order.

    Parameters
    ----------
    fields : iterable of array_like
        A (k, m, n) stack, or fields of any shapes.
    workers : int or concurrent.futures.Executor
        A number of threads, -1 for all usable cores, or an executor to submit to.
    progress : bool
        Show a progress bar, which needs the ``progress`` extra.
    **options
        As for `segment`; `time_limit` is for each field. A 3-D `delta` holds one for each field.

    Examples
    --------
    >>> [r.delivery_time for r in segment_many([[[1, 0, 2]], [[3], [4]]], workers=2)]
    [3, 4]
    """
    flag("progress", progress)
    count = worker_count(workers)
    for name in options:
        choice("an option", name, list(inspect.signature(segment).parameters)[1:])
    try:
        each = iter(fields)
    except TypeError:
        raise InputError(
            f"fields is of type {type(fields).__name__}; it must be iterable"
        ) from None
    fields = list(each)
    delta = options.pop("delta", 0)
    deltas = [delta] * len(fields)
    if (stacked := numeric(delta, "delta")).ndim == 3:
        shape = (len(fields), *stacked.shape[1:])
        deltas = list(np.broadcast_to(broadcastable(stacked, shape), shape))

    jobs = list(zip(range(len(fields)), fields, deltas, strict=True))
    size = 1 if count == 1 else min(_LARGEST_BATCH, 1 + len(jobs) // (16 * count))
    tasks = [(jobs[i : i + size], options) for i in range(0, len(jobs), size)]
    results: list[Segmentation] = []
    with (
        progress_bar(progress, len(jobs), "field") as tick,
        running(_batch, tasks, workers) as batches,
    ):
        for batch in batches:
            results += batch
            tick(len(batch))
    return results


def _batch(jobs: list[tuple[int, Any, Any]], options: dict[str, Any]) -> list[Segmentation]:
    results = []
    for index, field, delta in jobs:
        if not Deadline().left():  # The caller has gone.
            break
        try:
            results.append(segment(field, delta=delta, **options))
        except InputError as error:
            raise InputError(f"fields[{index}]: {error}") from None
    return results
