"""The one place that holds the Numba options, and the types that kernels are annotated with."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .numba_internals import cache_safely, share_constants

Array: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.int64]
Reals: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.int32]
Segments: TypeAlias = tuple[Ints, Positions, Positions]
"""Weights, left positions and right positions."""
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk if that is safe."""
    return cast(Function, _cached(function, nogil=True))


def lean_kernel(function: Function) -> Function:
    """As `kernel`, for one that neither makes nor returns an array. It compiles much sooner."""
    return cast(Function, _cached(function, nogil=True, _nrt=False))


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
