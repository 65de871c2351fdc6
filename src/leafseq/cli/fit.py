"""``leafseq fit``."""

from argparse import Namespace
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

import numpy as np

from ..files.atomic import write_files
from ..files.dose_case import is_dose_case, read_dose_case
from ..files.stored import to_json
from ..fitting.fit import fit
from ..fitting.fit_dose import fit_dose
from ..machine.collimator import Collimator
from ..machine.field import Field, with_segments
from ..plot.dvh import plot_dvh
from ..plot.rendering import render
from ..plot.segments import Panel
from ..support.errors import InputError
from .inputs import (
    laid_out,
    naming,
    read_collimator,
    read_fields,
    wants_progress,
    with_angles,
    with_progress,
)
from .outputs import check_outputs, output_files
from .summary import table

_OPTIONS = "max_segments time_penalty min_weight min_area connected effort seed time_limit workers"


def run_fit(args: Namespace) -> str:
    check_outputs(args)
    collimator = read_collimator(args.mlc) if args.mlc else None
    options = {name: getattr(args, name) for name in _OPTIONS.split()}
    options["constraint"] = args.constraint or "none"
    if any(map(is_dose_case, args.files)):
        fields, summary, contents = _fit_dose(options, args)
    else:
        fields, summary, contents = *_fit_fields(options, collimator, args), {}
    panels = [Panel(result, field.fluence, field.name) for field, result in with_segments(fields)]
    write_files(contents | output_files(fields, panels, collimator, args))
    return to_json(fields) if args.json else summary


def _fit_fields(
    options: dict[str, Any], collimator: Collimator | None, args: Namespace
) -> tuple[list[Field], str]:
    if args.dvh:
        raise InputError("--dvh needs a dose case, not fluence")
    fields = [laid_out(field, collimator, args) for field in with_angles(read_fields(args), args)]
    done, rows = [], []
    with with_progress(fields) as each:
        for field in each:
            with naming(field):
                result = fit(field.fluence, **options)
            done.append(replace(field, segmentation=result))
            error = np.linalg.norm(result.matrix - field.fluence) / (
                np.linalg.norm(field.fluence) or 1
            )
            time = round(result.delivery_time, 3)
            rows.append([field.name, result.matrix.shape, time, len(result), f"{error:.2%}"])
    return done, table(["field", "size", "time", "segments", "error (L2)"], rows)


def _fit_dose(
    options: dict[str, Any], args: Namespace
) -> tuple[list[Field], str, dict[Path, bytes]]:
    if len(args.files) > 1 or args.select:
        raise InputError("a dose case is a whole plan; give it alone, and without --select")
    case = read_dose_case(args.files[0])
    options |= {"lower": case.lower, "upper": case.upper, "weights": case.weights}
    result = fit_dose(case.dose, case.grid, **options, progress=wants_progress())
    fields = with_angles(list(result.fields), args)
    rows = [
        [f.name, r.matrix.shape, round(r.delivery_time, 3), len(r)]
        for f, r in with_segments(fields)
    ]
    score = result.objective + args.time_penalty * result.delivery_time
    lines = [table(["field", "size", "time", "segments"], rows)]
    lines.append(
        f"The objective is {result.objective:.6g}"
        + f", or {score:.6g} with the penalty" * bool(args.time_penalty)
        + "."
    )
    lines.append(
        f"No plan, with any number of segments, scores below {_rounded_down(result.bound)}."
    )
    contents = {}
    if args.dvh:
        figure = plot_dvh(case.dose @ result.fluence, case.structure, case.structure_names)
        contents[args.dvh] = render([figure], args.dvh.suffix.lower())
    return fields, "\n".join(lines), contents


def _rounded_down(bound: float) -> str:
    return f"{Context(4, ROUND_FLOOR).create_decimal(bound):g}"
