"""Name an option as its user knows it: as a flag on the command line, else as an argument."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_command_line = ContextVar("command_line", default=False)


@contextmanager
def as_flags() -> Iterator[None]:
    token = _command_line.set(True)
    try:
        yield
    finally:
        _command_line.reset(token)


def spelled(name: str, value: object = None) -> str:
    """Return ``--first-row skip`` or ``first_row='skip'``; without a value, the option alone."""
    if _command_line.get():
        return (
            "--" + name.replace("_", "-") + ("" if value is None or value is True else f" {value}")
        )
    return f"{name}=" + ("" if value is None else repr(value))


def either(flag: str, argument: str) -> str:
    """Return the wording for the command line, or that for the API."""
    return flag if _command_line.get() else argument
