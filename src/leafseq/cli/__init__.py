"""The ``leafseq`` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from ..support.errors import LeafseqError
from ..support.notices import FileNotice, plain
from .arguments import parser
from .commands import run_segment, run_time


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, or 2 after a one-line error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always", FileNotice)
            args = parser().parse_args(argv)
            output = run_segment(args) if args.command == "segment" else run_time(args)
        for notice in notices:
            print(f"note: {plain(str(notice.message))}", file=sys.stderr)
        print(output.rstrip("\n"), flush=True)
    except LeafseqError as error:
        print(f"leafseq: error: {plain(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # As after `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
