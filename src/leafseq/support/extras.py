"""Import an optional library, or say how to install it."""

import importlib
from typing import Any

from .errors import MissingExtraError


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise MissingExtraError(
            f"this needs {library}, from the extra leafseq[{extra}]: run 'pip install {library}'"
        ) from error
