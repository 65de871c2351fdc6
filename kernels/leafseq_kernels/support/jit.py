"""The one place that holds the Numba options, and the types that kernels are annotated with."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.int64]
Positions: TypeAlias = NDArray[np.int32]
Segments: TypeAlias = tuple[Ints, Positions, Positions]
"""Weights, left positions and right positions."""
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk."""
    try:
        compiled = _compile(function, cache=True, nogil=True)
    except RuntimeError:  # Numba found no writable folder for its cache.
        return cast(Function, _compile(function, nogil=True))
    store = getattr(compiled, "_cache", None)
    if store is not None and hasattr(store, "_cache_file"):
        stamp = _fingerprint(Path(function.__code__.co_filename))
        store._cache_file = _LabelledCache(store._cache_file, stamp)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a step of a kernel. It may not allocate, so it need not count references."""
    return cast(Function, _compile(function, _nrt=False, no_cpython_wrapper=True))


def inline(function: Function) -> Function:
    """Paste a small helper into its callers, sparing them a call and its reference counts."""
    return cast(Function, numba.njit(inline="always")(function))


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        # Numba would compile a callee afresh for each constant that is passed to it.
        compiled.get_call_template = lambda args, kws: resolve(
            [*map(numba.types.unliteral, args)], kws
        )
    return compiled


class _LabelledCache:
    """Stores each cache entry with what it was built from, and ignores one that does not match.

    Numba alone can load the wrong code in two ways. It does not notice that a callee in another
    file has changed, after an edit or an upgrade. And two processes that save different signatures
    at the same moment can choose the same file name.
    """

    def __init__(self, file: Any, stamp: bytes) -> None:
        self._file = file
        self._stamp = stamp

    def save(self, key: Any, data: Any) -> None:
        self._file.save(key, ((self._stamp, key), data))

    def load(self, key: Any) -> Any:
        entry = self._file.load(key)
        return entry[1] if entry and entry[0] == (self._stamp, key) else None

    def flush(self) -> None:
        self._file.flush()


@cache
def _fingerprint(path: Path) -> bytes:
    """Hash a kernel file together with all the kernel files that it imports."""
    if not path.is_file():
        return b""
    source = path.read_bytes()
    imported = re.findall(rb"^from \.(\w+) import", source, re.MULTILINE)
    parts = [_fingerprint(path.with_name(f"{name.decode()}.py")) for name in imported]
    return hashlib.sha256(b"".join([source, *parts])).digest()
