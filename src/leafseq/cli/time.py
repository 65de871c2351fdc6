"""``leafseq time``."""

from argparse import Namespace
from typing import Any

from ..support.constraints import SWEEP
from ..timing.delivery_time import delivery_time
from .inputs import delta_for, naming, read_fields, requested
from .summary import table


def run_time(args: Namespace) -> str:
    rows: list[list[Any]] = []
    for field in read_fields(args):
        with naming(field):
            matrix, _ = requested(field, args, whole=False)
            times = [
                delivery_time(matrix, constraint=c, delta=delta_for(field, matrix, args))
                for c in SWEEP
            ]
        rows.append([field.name, matrix.shape, *times])
    return table(["field", "size", *SWEEP], rows)
