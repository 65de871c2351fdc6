"""A progress bar on request."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .extras import require


@contextmanager
def progress_bar(wanted: bool, total: int | None, unit: str) -> Iterator[Callable[[int], Any]]:
    """Give a function that counts work done."""
    if not wanted:
        yield ignore
        return
    with require("tqdm", "progress").tqdm(total=total, unit=unit) as bar:
        yield bar.update


def ignore(_: int) -> None:
    """Count nothing. Unlike a bar, this can be sent to another process."""
