"""Spell for the user: an option as a flag or an argument, as they know it; a noun by its count."""

import contextlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_flags: ContextVar[Collection[str] | None] = ContextVar("flags", default=None)


@contextmanager
def as_flags(names: Collection[str] | None) -> Iterator[None]:
    """Speak to a user of the command line, whose flags set the arguments of these names."""
    token = _flags.set(names)
    try:
        yield
    finally:
        _flags.reset(token)


def as_keys() -> contextlib.AbstractContextManager[None]:
    """Within a file, a value's name is a key, even if a flag has the same one."""
    return as_flags(None if _flags.get() is None else ())


def label(name: str) -> str:
    """Return the name of a value that is at fault."""
    return spelled(name) if name in (_flags.get() or ()) else name


def spelled(name: str, value: object = None) -> str:
    """Return ``--first-row skip`` or ``first_row='skip'``; without a value, the option alone."""
    return either(
        "--" + name.replace("_", "-") + ("" if value is None or value is True else f" {value}"),
        f"{name}=" + ("" if value is None else repr(value)),
    )


def either(flag: str, argument: str) -> str:
    """Return the wording for the command line, or that for the API."""
    return argument if _flags.get() is None else flag


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)
