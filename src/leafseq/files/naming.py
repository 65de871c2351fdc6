"""Names: a file's in front of what goes wrong with it, and the angle in a field's."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..support.errors import InputError
from ..support.notices import plain
from ..support.spelling import as_keys


@contextmanager
def naming_errors(path: Path) -> Iterator[None]:
    try:
        with as_keys():
            yield
    except OSError as error:
        raise InputError(plain(f"cannot read {path}: {error.strerror or error}")) from None
    except InputError as error:
        raise InputError(plain(f"{path}: {error}")) from None


def angle_in(name: str) -> float | None:
    """Return the angle that a name such as ``gantry_040`` gives."""
    match = re.fullmatch(r"gantry[_ ]?([0-9]{1,3}(\.[0-9]+)?)", name, re.I)
    return float(match[1]) if match else None
