"""The files that the commands write."""

from argparse import Namespace
from pathlib import Path

from ..files.dicom import to_dicom
from ..files.stored import to_json
from ..machine.collimator import PRESETS, Collimator
from ..machine.field import Field
from ..plot.overview import plot_plan
from ..plot.rendering import FORMATS, render
from ..plot.segments import Panel, page
from ..support.errors import InputError
from ..support.extras import require
from ..support.options import choice, finite


def check_outputs(args: Namespace) -> None:
    """Fail before the work, not after it."""
    pictures = {"--plot": args.plot, "--dvh": getattr(args, "dvh", None)}
    for option, path in pictures.items():
        if path:
            choice(f"the ending of {option}", path.suffix.lower(), FORMATS)
            require("matplotlib", "plot")
    if args.dicom:
        if not args.mlc:
            raise InputError(f"--dicom needs --mlc: {', '.join(PRESETS)} or a file of boundaries")
        require("pydicom", "dicom")
    finite("--mu-per-unit", args.mu_per_unit, positive=True)
    taken = {path.resolve() for path in args.files}
    for path in filter(None, (args.output, args.dicom, *pictures.values())):
        if path.resolve() in taken:
            raise InputError(f"cannot write {path}: it is also an input or another output")
        if not path.resolve().parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist")
        taken.add(path.resolve())


def output_files(
    fields: list[Field], panels: list[Panel], collimator: Collimator | None, args: Namespace
) -> dict[Path, bytes]:
    contents = {}
    if args.output:
        contents[args.output] = to_json(fields).encode()
    if args.plot:
        suffix = args.plot.suffix.lower()
        paged = suffix == ".pdf" or len(fields) == 1
        contents[args.plot] = render(map(page, panels) if paged else [plot_plan(fields)], suffix)
    if args.dicom and collimator:
        contents[args.dicom] = to_dicom(fields, collimator, args.mu_per_unit, args.energy)
    return contents
