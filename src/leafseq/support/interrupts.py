"""Let Ctrl-C out of compiled code as itself."""

import functools
from typing import Any, cast

from leafseq_kernels.support.jit import Function


def interruptible(function: Function) -> Function:
    """Unwrap what a signal handler raised while a kernel was returning several arrays.

    A signal that arrives during a kernel is handled as Numba hands the arrays to Python, and
    Python then buries the handler's exception under a SystemError.
    """

    @functools.wraps(function)
    def wrapper(*args: Any, **options: Any) -> Any:
        try:
            return function(*args, **options)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None

    return cast(Function, wrapper)
