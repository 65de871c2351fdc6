"""``leafseq check``."""

import json
from argparse import Namespace
from dataclasses import asdict

from ..files.checking import check
from ..support.notices import plain
from ..support.spelling import counted
from .inputs import read_machine


def run_check(args: Namespace) -> tuple[str, int]:
    """Return the text to print, and the exit status."""
    machine = read_machine(args)
    assert machine
    found = check(args.plan, machine, mu_per_unit=args.mu_per_unit)
    if args.json:
        text = json.dumps({"machine": machine.name, "violations": list(map(asdict, found))})
    else:
        count = counted(len(found), "violation") if found else "No violations"
        text = "\n".join(map(plain, [*map(str, found), f"{count} of {machine.name}'s limits."]))
    return text, int(bool(found))
