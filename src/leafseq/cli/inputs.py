"""What the commands read, and how a field is laid out and counted before it is sequenced."""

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

from ..files.lexing import lines_of, number
from ..files.reading import read
from ..machine.collimator import PRESETS, Collimator
from ..machine.field import Field
from ..machine.geometry import Geometry
from ..segments.quantize import quantize
from ..segments.segmentation import Segmentation
from ..support.arrays import check_entries, first_fraction, place
from ..support.errors import InputError
from ..support.extras import require


def read_fields(args: Namespace) -> list[Field]:
    names = ("select", "delimiter", "decimal", "first_row", "first_column", "missing_as_zero")
    options = {name: getattr(args, name) for name in names}
    return [field for path in args.files for field in read(path, **options)]


def read_collimator(name: str) -> Collimator:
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


def laid_out(field: Field, collimator: Collimator | None, args: Namespace) -> Field:
    if collimator:
        return collimator.align(field, bixel_mm=args.bixel_mm)
    if args.bixel_mm is not None and field.geometry is None:
        return replace(field, geometry=Geometry.centred(field.fluence.shape, args.bixel_mm))
    return field


def requested(field: Field, args: Namespace, *, whole: bool) -> tuple[Array, float]:
    """Return the field in the units that times and tolerances count, and the size of a unit."""
    if args.levels is not None:
        return quantize(field.fluence, args.levels)
    if isinstance(field.segmentation, Segmentation):
        return field.segmentation.matrix, field.segmentation.scale
    if whole and (index := first_fraction(field.fluence)) is not None:
        value = f"{place('fluence', index)} is {field.fluence[index]:g}"
        raise InputError(
            f"{value}, not a whole number; pass --levels N to round the field to N levels"
        )
    return field.fluence, 1.0


def delta_for(matrix: Array, args: Namespace) -> Any:
    delta = np.array(args.delta or 0)
    check_entries(delta, "delta")
    return delta * (matrix > 0) if args.keep_zeros else delta


@contextlib.contextmanager
def naming(field: Field) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{field.name}: {error}") from None


def wants_progress() -> bool:
    return sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None


def with_progress(items: list[Any]) -> Any:
    if len(items) > 1 and wants_progress():
        return require("tqdm", "progress").tqdm(items, unit="field", leave=False)
    return contextlib.nullcontext(items)


def with_angles(fields: list[Field], args: Namespace) -> list[Field]:
    if not args.gantry:
        return fields
    if len(args.gantry) != len(fields):
        raise InputError(f"--gantry is given {len(args.gantry)} times for {len(fields)} fields")
    return [replace(f, gantry_angle=a) for f, a in zip(fields, args.gantry, strict=True)]
