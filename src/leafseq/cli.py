"""The ``leafseq`` command."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from . import InputError, LeafseqError, quantize, segment
from ._checks import CONSTRAINTS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _read(path: Path) -> dict[str, Any]:
    try:
        if path.suffix == ".npz":
            return dict(np.load(path))
        return {path.stem: np.loadtxt(path, delimiter=",", ndmin=2, encoding="utf-8-sig")}
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    parser = _Parser(prog="leafseq")
    command = parser.add_subparsers(required=True).add_parser("segment")
    command.add_argument("file", type=Path)
    command.add_argument("--constraint", choices=CONSTRAINTS, default="none")
    command.add_argument("--delta", type=int, default=0)
    command.add_argument("--keep-zeros", action="store_true")
    command.add_argument("--levels", type=int)
    command.add_argument("--method", choices=["auto", "sweep", "greedy", "search"], default="auto")
    command.add_argument("--time-limit", type=float, default=10.0)
    command.add_argument("--json", action="store_true")
    try:
        args = parser.parse_args(argv)
        results, lit = {}, 0
        for name, field in _read(args.file).items():
            dark = (field if args.levels is None else quantize(field, args.levels)[0]) == 0
            delta = args.delta * ~dark if args.keep_zeros else args.delta
            result = segment(
                field,
                constraint=args.constraint,
                delta=delta,
                levels=args.levels,
                method=args.method,
                time_limit=args.time_limit,
            )
            results[name] = result
            lit += int((dark & (result.matrix > 0)).sum())
    except LeafseqError as error:
        print(f"leafseq: {error}", file=sys.stderr)
        return 2
    if args.json:
        keys = (
            "delivery_time total_change scale weights left right constraint time_bound count_bound"
        )
        fields = [
            {"name": name, "shape": result.matrix.shape}
            | {key: np.asarray(getattr(result, key)).tolist() for key in keys.split()}
            for name, result in results.items()
        ]
        print(json.dumps({"format": 1, "fields": fields}))
        return 0
    rows = [(r.delivery_time, len(r), r.total_change) for r in results.values()]
    labels = ["{} {} x {}".format(name, *r.matrix.shape) for name, r in results.items()]
    for label, row in zip([*labels, "total"], [*rows, np.sum(rows, axis=0)], strict=True):
        print("{}: time {}, segments {}, change {}".format(label, *row))
    for name, result in results.items():
        if not result.optimal:
            print(f"{name}: not proven least; the time is at least {result.time_bound}")
    if args.delta and not args.keep_zeros:
        print(f"the tolerance lit {lit} unlit bixels; --keep-zeros keeps them dark")
    return 0
