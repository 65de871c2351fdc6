"""The options of `read`."""

from dataclasses import dataclass

from ..support.errors import InputError
from ..support.options import choice, finite, flag
from ..support.spelling import spelled

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "pipe": "|"}


@dataclass(frozen=True)
class ReadOptions:
    """What the user has settled. See `read`."""

    delimiter: str | None = None
    decimal: str | None = None
    first_row: str | None = None
    first_column: str | None = None
    missing_as_zero: bool = False
    blank_lines: str | None = None
    layout: str | None = None
    bixel_mm: float | None = None

    def __post_init__(self) -> None:
        for name, allowed in [
            ("delimiter", [*DELIMITERS, *DELIMITERS.values()]),
            ("decimal", [".", ","]),
            ("first_row", ["data", "skip"]),
            ("first_column", ["data", "skip"]),
            ("blank_lines", ["split", "ignore"]),
            ("layout", ["matrix", "points"]),
        ]:
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), allowed)
        flag("missing_as_zero", self.missing_as_zero)
        if self.bixel_mm is not None:
            finite("bixel_mm", self.bixel_mm, positive=True)


def ask(line: int, doubt: str, option: str, *answers: str) -> InputError:
    """Return the error for what a file leaves open."""
    return InputError(
        f"line {line}: {doubt}; pass {' or '.join(spelled(option, a) for a in answers)}"
    )
