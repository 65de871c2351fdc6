"""The file ``-``."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..support.errors import InputError
from ..support.memory import MAX_BYTES, check_memory


class _Copy(type(Path())):  # type: ignore[misc]
    """A temporary file that messages call by another name."""

    def __fspath__(self) -> str:
        return str(super().__str__())

    def __str__(self) -> str:
        return "standard input"


@contextmanager
def as_file(path: Path) -> Iterator[Path]:
    """Give the path itself; or for ``-``, a copy of standard input, which readers can seek in."""
    if os.fspath(path) != "-" or path.exists():
        yield path
        return
    if sys.stdin is None:
        raise InputError("there is no standard input")
    data = getattr(sys.stdin, "buffer", sys.stdin).read(MAX_BYTES + 1)
    check_memory(len(data), "standard input", "give it as a file")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "stdin").write_bytes(data.encode() if isinstance(data, str) else data)
        yield _Copy(folder, "stdin")
