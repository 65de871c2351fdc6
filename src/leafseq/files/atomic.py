"""Write files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

from ..support.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write each file beside its target, and rename them only when all are complete."""
    staged: dict[Path, Path] = {}
    try:
        for path, data in contents.items():
            if path.exists() and not path.is_file():
                raise InputError(f"cannot write {path}: it exists and is not a regular file")
            draft = path.resolve().with_name(f".leafseq-{secrets.token_hex(8)}")
            with open(draft, "xb") as file:
                staged[path] = draft
                if path.exists():
                    shutil.copymode(path, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in staged.items():
            draft.replace(path.resolve())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        for draft in staged.values():
            draft.unlink(missing_ok=True)


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """No output may be an input or another output, through any link or spelling of its path."""
    taken = set(map(_identity, inputs))
    for path in outputs:
        if _identity(path) in taken:
            raise InputError(f"cannot write {path}: it is also an input or another output")
        taken.add(_identity(path))


def _identity(path: Path) -> object:
    real = os.path.realpath(path)
    try:
        status = os.stat(real)
    except OSError:
        return os.path.normcase(real)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(real)
