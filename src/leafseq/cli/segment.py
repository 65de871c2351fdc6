"""What the commands do. Each returns the text to print."""

import contextlib
import importlib.util
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from leafseq_kernels.support.jit import Array

from .. import plot
from ..change.tradeoff import tradeoff
from ..files.atomic import write_files
from ..files.dicom import to_dicom
from ..files.lexing import lines_of, number
from ..files.reading import read
from ..files.stored import to_json
from ..machine.collimator import PRESETS, Collimator
from ..machine.field import Field, with_segments
from ..machine.geometry import Geometry
from ..segments.quantize import quantize
from ..segments.segment import segment
from ..segments.segmentation import Segmentation
from ..support.arrays import check_entries, first_fraction, place
from ..support.constraints import SWEEP
from ..support.errors import InputError
from ..support.extras import require
from ..support.notices import notify
from ..support.options import choice, finite
from ..timing.delivery_time import delivery_time
from .summary import segment_summary, table

_LONGEST_CURVE = 10**6


def run_time(args: Namespace) -> str:
    rows: list[list[Any]] = []
    for field in _fields(args):
        with _naming(field):
            matrix, _ = _requested(field, args, whole=False)
            times = [delivery_time(matrix, constraint=c, delta=_delta(matrix, args)) for c in SWEEP]
        rows.append([field.name, matrix.shape, *times])
    return table(["field", "size", *SWEEP], rows)


def run_segment(args: Namespace) -> str:
    _check_outputs(args)
    collimator = _collimator(args.mlc) if args.mlc else None
    fields = _fields(args)
    if args.gantry:
        if len(args.gantry) != len(fields):
            raise InputError(f"--gantry is given {len(args.gantry)} times for {len(fields)} fields")
        fields = [replace(f, gantry_angle=a) for f, a in zip(fields, args.gantry, strict=True)]
    placed = [_placed(field, collimator, args) for field in fields]

    done, panels, lit = [], [], 0
    with _progress(list(zip(fields, placed, strict=True))) as each:
        for original, field in each:
            with _naming(field):
                result, matrix = _sequenced(field, original, args)
            done.append(replace(field, segmentation=result))
            lit += int(((matrix == 0) & (result.matrix > 0)).sum())
            if args.plot:
                panels.append(_panel(done[-1], result, matrix, args))

    contents = {}
    if args.output:
        contents[args.output] = to_json(done).encode()
    if args.plot:
        contents[args.plot] = plot.render(panels, args.plot.suffix.lower())
    if args.dicom and collimator:
        contents[args.dicom] = to_dicom(done, collimator, args.mu_per_unit, args.energy)
    write_files(contents)
    if args.json:
        return to_json(done)
    averaged = sum(old.fluence is not new.fluence for old, new in zip(fields, placed, strict=True))
    return segment_summary(with_segments(done), args, lit, averaged)


def _check_outputs(args: Namespace) -> None:
    """Fail before the work, not after it."""
    if args.plot:
        choice("the ending of --plot", args.plot.suffix.lower(), plot.FORMATS)
        require("matplotlib", "plot")
    if args.dicom:
        if not args.mlc:
            raise InputError(f"--dicom needs --mlc: {', '.join(PRESETS)} or a file of boundaries")
        require("pydicom", "dicom")
    finite("--mu-per-unit", args.mu_per_unit, positive=True)
    taken = {path.resolve() for path in args.files}
    for path in filter(None, (args.output, args.plot, args.dicom)):
        if path.resolve() in taken:
            raise InputError(f"cannot write {path}: it is also an input or another output")
        if not path.resolve().parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist")
        taken.add(path.resolve())


def _collimator(name: str) -> Collimator:
    path = Path(name)
    if name in PRESETS or not path.is_file():
        return Collimator.preset(name)
    try:
        cells = " ".join(text for _, text in lines_of(path)).replace(", ", " ").split()
        cells = cells[0].split(",") if len(cells) == 1 else cells
        values = [cell if (value := number(cell, ".")) is None else value for cell in cells]
        return Collimator(np.array(values, object), path.stem)
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def _fields(args: Namespace) -> list[Field]:
    names = ("select", "delimiter", "decimal", "first_row", "first_column", "missing_as_zero")
    options = {name: getattr(args, name) for name in names}
    return [field for path in args.files for field in read(path, **options)]


def _placed(field: Field, collimator: Collimator | None, args: Namespace) -> Field:
    if collimator:
        return collimator.align(field, bixel_mm=args.bixel_mm)
    if args.bixel_mm is not None and field.geometry is None:
        return replace(field, geometry=Geometry.centred(field.fluence.shape, args.bixel_mm))
    return field


@contextlib.contextmanager
def _naming(field: Field) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{field.name}: {error}") from None


def _progress(items: list[Any]) -> Any:
    if len(items) > 1 and sys.stderr.isatty() and importlib.util.find_spec("tqdm"):
        return require("tqdm", "progress").tqdm(items, unit="field", leave=False)
    return contextlib.nullcontext(items)


def _requested(field: Field, args: Namespace, *, whole: bool) -> tuple[Array, float]:
    """Return the field in the units that times and tolerances count, and the size of a unit."""
    if args.levels is not None:
        return quantize(field.fluence, args.levels)
    if field.segmentation is not None:
        return field.segmentation.matrix, field.segmentation.scale
    if whole and (index := first_fraction(field.fluence)) is not None:
        value = f"{place('fluence', index)} is {field.fluence[index]:g}"
        raise InputError(
            f"{value}, not a whole number; pass --levels N to round the field to N levels"
        )
    return field.fluence, 1.0


def _delta(matrix: Array, args: Namespace) -> Any:
    delta = np.array(args.delta or 0)
    check_entries(delta, "delta")
    return delta * (matrix > 0) if args.keep_zeros else delta


def _sequenced(field: Field, original: Field, args: Namespace) -> tuple[Segmentation, Array]:
    """Return the segments and the matrix asked for. Stored segments stay unless told otherwise."""
    try:
        matrix, scale = _requested(field, args, whole=True)
    except InputError as error:
        if field.fluence is original.fluence:
            raise
        raise InputError(f"after averaging onto the leaves, {error}") from None
    options = args.constraint, args.method, args.levels, args.delta
    if field.segmentation is not None and all(option is None for option in options):
        notify(f"{field.name}: kept the stored segments")
        return field.segmentation, matrix
    stored = original.segmentation
    result = segment(
        matrix,
        constraint=args.constraint or ("none" if stored is None else stored.constraint),
        delta=_delta(matrix, args),
        method=args.method or "auto",
        time_limit=args.time_limit,
    )
    return replace(result, scale=scale), matrix


def _panel(field: Field, result: Segmentation, matrix: Array, args: Namespace) -> plot.Panel:
    curve = None
    if args.delta and result.constraint in SWEEP:
        exact = delivery_time(matrix, constraint=result.constraint)
        if exact - result.delivery_time <= _LONGEST_CURVE:
            curve = tradeoff(matrix, delta=_delta(matrix, args), constraint=result.constraint)
    return plot.Panel(result, field.fluence, field.name, curve)
