"""The ``leafseq`` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from ..support.errors import LeafseqError
from ..support.notices import FileNotice, plain
from ..support.spelling import as_flags
from .arguments import parser
from .beams import run_beams
from .check import run_check
from .compiling import expecting_compilation, run_compile
from .fit import run_fit
from .info import run_info
from .segment import run_segment
from .time import run_time

_COMMANDS = {
    "segment": run_segment,
    "time": run_time,
    "fit": run_fit,
    "beams": run_beams,
    "info": run_info,
    "compile": run_compile,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0; 1 for violations; 2 after an error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always", FileNotice)
            args = parser().parse_args(argv)
            with as_flags(vars(args)), expecting_compilation():
                output, status = (
                    run_check(args)
                    if args.command == "check"
                    else (_COMMANDS[args.command](args), 0)
                )
        for message in dict.fromkeys(str(notice.message) for notice in notices):
            print(f"note: {plain(message)}", file=sys.stderr)
        print(output.rstrip("\n"), flush=True)
    except LeafseqError as error:
        print(f"leafseq: error: {plain(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # As after `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
