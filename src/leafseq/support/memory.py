"""The limit on memory."""

from .errors import InputError

MAX_BYTES = 2**30


def check_memory(size: float, what: str, alternative: str) -> None:
    """Refuse work that needs `size` bytes if that is past the limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} would take {size / 2**30:.3g} GiB, over the limit of 1 GiB; {alternative}"
        )
