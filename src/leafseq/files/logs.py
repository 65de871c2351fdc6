"""A machine's logs are often taken for plans. Say what they are."""

import re
from pathlib import Path

from ..support.errors import InputError

_MARKS = {
    rb"VOSTL\0": "a Varian trajectory log",
    rb"[\0-\x1f]\d\d[/-]\d\d[/-]\d\d \d\d:\d\d:\d\d Z": "an Elekta treatment record log (TRF)",
    rb"[AB]\r?\n.*\r?\n.*\r?\n\d+\r?\n\d+\r?\n[01]\r?\n(-?\d+,){14}": "a Varian dynalog",
}


def refuse_logs(path: Path) -> None:
    if path.is_file():  # A pipe cannot be read twice.
        with open(path, "rb") as file:
            head = file.read(1024)
        for mark, kind in _MARKS.items():
            if re.match(mark, head):
                raise InputError(f"it is {kind}, which is not read; give the RT Plan of that beam")
