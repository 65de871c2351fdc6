"""Compiling the kernels: a word of warning on first use, and ``leafseq compile``."""

import argparse
import contextlib
import gc
import sys
from collections.abc import Iterator
from time import perf_counter
from typing import Any

from numba.core import event

from .warm_up import check_cache, warm_up

_NOTICE = "note: compiling kernels on first use; later runs start at once"
_ALLOCATIONS_PER_COLLECTION = 200_000


class _Notice(event.Listener):  # type: ignore[misc]
    due = True

    def on_start(self, _: Any) -> None:
        if self.due and sys.stderr is not None and sys.stderr.isatty():
            print(_NOTICE, file=sys.stderr, flush=True)
        self.due = False

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def expecting_compilation() -> Iterator[None]:
    """Tell a terminal once if a kernel is not in the cache, and spare the compiler some pauses."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    try:
        with event.install_listener("numba:compile", _Notice()):
            yield
    finally:
        gc.set_threshold(*thresholds)


def run_compile(args: argparse.Namespace) -> str:
    check_cache()
    start = perf_counter()
    warm_up(args.dtype or ["int64", "float64"])
    return f"The kernels are in the cache, after {perf_counter() - start:.0f} s."
