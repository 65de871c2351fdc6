"""The one place that holds the Numba options, and the types that kernels are annotated with."""

import gc
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from .numba_internals import cache_safely, share_constants

Array: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.int64]
Reals: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.int32]
Segments: TypeAlias = tuple[Ints, Positions, Positions]
"""Weights, left positions and right positions."""
Function = TypeVar("Function", bound=Callable[..., Any])

_ALLOCATIONS_PER_COLLECTION = 200_000


class _FewerCollections(event.Listener):  # type: ignore[misc]
    """Spare the compiler a tenth of its time, while it works on one of these kernels."""

    outermost: Any = None

    def on_start(self, started: Any) -> None:
        module = str(started.data["dispatcher"].py_func.__module__)
        if self.outermost is None and module.startswith("leafseq_kernels."):
            self.outermost, self.usual = started.data, gc.get_threshold()
            gc.set_threshold(self.usual[0] and _ALLOCATIONS_PER_COLLECTION)

    def on_end(self, ended: Any) -> None:
        if ended.data is self.outermost:
            self.outermost = None
            gc.set_threshold(*self.usual)


event.register("numba:compile", _FewerCollections())


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk if that is safe."""
    return cast(Function, _cached(function, nogil=True))


def lean_kernel(function: Function) -> Function:
    """As `kernel`, for one that neither makes nor returns an array. It compiles much sooner."""
    return cast(Function, _cached(function, nogil=True, _nrt=False))


def brief_kernel(function: Function) -> Function:
    """As `lean_kernel`, but it keeps the GIL: winning that back would take longer than its work."""
    return cast(Function, _cached(function, _nrt=False))


def helper(function: Function) -> Function:
    """Compile a step of a kernel. It may not allocate, so it need not count references."""
    return cast(Function, _compile(function, _nrt=False, no_cpython_wrapper=True))


def specialised(function: Function) -> Function:
    """Compile a helper once, and have LLVM fit a copy to the constants of each call."""
    return cast(Function, _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True))


def inline(function: Function) -> Function:
    """Paste a small helper into its callers, sparing them a call and its reference counts."""
    return cast(Function, numba.njit(inline="always")(function))


def _cached(function: Callable[..., Any], **options: bool) -> Any:
    compiled = _compile(function, **options)
    return compiled if cache_safely(compiled, function) else _compile(function, **options)


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    return share_constants(
        numba.njit(no_cfunc_wrapper=True, error_model="numpy", **options)(function)
    )
