"""Put a file's name in front of what goes wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..support.errors import InputError
from ..support.notices import plain


@contextmanager
def naming_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(plain(f"cannot read {path}: {error.strerror or error}")) from None
    except InputError as error:
        raise InputError(plain(f"{path}: {error}")) from None
