"""``leafseq fit``."""

import warnings
from argparse import Namespace
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from typing import Any

import numpy as np

from ..files.dose_case import is_dose_case, read_dose_case
from ..fitting.fit import fit
from ..fitting.fit_dose import fit_dose
from ..machine.field import Field
from ..machine.layout import pairs_of
from ..machine.machine import Machine
from ..machine.sequenced import with_segments
from ..plot.dvh import plot_dvh
from ..plot.rendering import render
from ..support.errors import InputError
from ..support.notices import FileNotice
from ..support.options import nonnegative
from .inputs import (
    constraint_for,
    laid_out,
    naming,
    read_fields,
    read_machine,
    wants_progress,
    with_angles,
    with_progress,
)
from .outputs import Results, check_outputs, deliver
from .summary import table

_OPTIONS = "max_segments time_penalty min_weight min_area connected effort seed time_limit workers"


def run_fit(args: Namespace) -> str:
    check_outputs(args)
    machine = read_machine(args)
    options = {name: getattr(args, name) for name in _OPTIONS.split()}
    options["constraint"] = constraint_for(machine, args.constraint or "none")
    if machine and machine.min_mu:
        least = machine.min_mu / (args.mu_per_unit or 1)
        options["min_weight"] = max(nonnegative("--min-weight", args.min_weight), least)
    fitting = _fit_dose if any(map(is_dose_case, args.files)) else _fit_fields
    return deliver(fitting(options, machine, args), machine, args)


def _fit_fields(options: dict[str, Any], machine: Machine | None, args: Namespace) -> Results:
    if args.dvh:
        raise InputError("--dvh needs a dose case, not fluence")
    fields = [
        laid_out(field, machine, args) for field in with_angles(read_fields(args, machine), args)
    ]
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
    return Results(done, [table(["field", "size", "time", "segments", "error (L2)"], rows)])


def _fit_dose(options: dict[str, Any], machine: Machine | None, args: Namespace) -> Results:
    if len(args.files) > 1 or args.select:
        raise InputError("a dose case is a whole plan; give it alone, and without --select")
    case = read_dose_case(args.files[0])
    for field in case.grid.fields(np.zeros(len(case.grid))) if machine else ():
        with warnings.catch_warnings():  # Fail before the work.
            warnings.simplefilter("ignore", FileNotice)
            _on_leaves(field, machine, args)
    options |= {"lower": case.lower, "upper": case.upper, "weights": case.weights}
    result = fit_dose(case.dose, case.grid, **options, progress=wants_progress())
    fields = [_on_leaves(field, machine, args) for field in with_angles(list(result.fields), args)]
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
    return Results(fields, lines, files=contents)


def _on_leaves(field: Field, machine: Machine | None, args: Namespace) -> Field:
    """Segments that are fitted to a dose cannot be averaged."""
    if machine:
        field = machine.collimator.placed(field, None, args.shift)
        pairs_of(field, machine.collimator)
    return field


def _rounded_down(bound: float) -> str:
    return f"{Context(4, ROUND_FLOOR).create_decimal(bound):g}"
