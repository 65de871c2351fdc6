"""``leafseq segment``."""

from argparse import Namespace
from dataclasses import replace

from leafseq_kernels.support.jit import Array

from ..change.tradeoff import tradeoff
from ..files.atomic import write_files
from ..files.stored import to_json
from ..machine.field import Field, with_segments
from ..plot.segments import Panel
from ..segments.apertures import Apertures
from ..segments.segment import segment
from ..segments.segmentation import Segmentation
from ..support.constraints import SWEEP
from ..support.errors import InputError
from ..support.notices import notify
from ..timing.delivery_time import delivery_time
from .inputs import (
    delta_for,
    laid_out,
    naming,
    read_collimator,
    read_fields,
    requested,
    with_angles,
    with_progress,
)
from .outputs import check_outputs, output_files
from .summary import segment_summary

_LONGEST_CURVE = 10**6


def run_segment(args: Namespace) -> str:
    check_outputs(args)
    collimator = read_collimator(args.mlc) if args.mlc else None
    fields = with_angles(read_fields(args), args)
    placed = [laid_out(field, collimator, args) for field in fields]

    done, panels, lit = [], [], 0
    with with_progress(list(zip(fields, placed, strict=True))) as each:
        for original, field in each:
            with naming(field):
                result, matrix = _sequenced(field, original, args)
            done.append(replace(field, segmentation=result))
            lit += int(((matrix == 0) & (result.matrix > 0)).sum())
            if args.plot:
                panels.append(_panel(done[-1], result, matrix, args))

    write_files(output_files(done, panels, collimator, args))
    if args.json:
        return to_json(done)
    averaged = sum(old.fluence is not new.fluence for old, new in zip(fields, placed, strict=True))
    return segment_summary(with_segments(done), args, lit, averaged)


def _sequenced(
    field: Field, original: Field, args: Namespace
) -> tuple[Segmentation | Apertures, Array]:
    """Return the segments and the matrix asked for. Stored segments stay unless told otherwise."""
    options = args.constraint, args.method, args.levels, args.delta
    if field.segmentation is not None and all(option is None for option in options):
        notify(f"{field.name}: kept the stored segments")
        return field.segmentation, field.segmentation.matrix
    try:
        matrix, scale = requested(field, args, whole=True)
    except InputError as error:
        if field.fluence is original.fluence:
            raise
        raise InputError(f"after averaging onto the leaves, {error}") from None
    stored = original.segmentation
    result = segment(
        matrix,
        constraint=args.constraint or ("none" if stored is None else stored.constraint),
        delta=delta_for(matrix, args),
        method=args.method or "auto",
        time_limit=args.time_limit,
    )
    return replace(result, scale=scale), matrix


def _panel(field: Field, result: Segmentation | Apertures, matrix: Array, args: Namespace) -> Panel:
    curve = None
    if args.delta and result.constraint in SWEEP:
        exact = delivery_time(matrix, constraint=result.constraint)
        if exact - result.delivery_time <= _LONGEST_CURVE:
            curve = tradeoff(matrix, delta=delta_for(matrix, args), constraint=result.constraint)
    return Panel(result, field.fluence, field.name, curve)
