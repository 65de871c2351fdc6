"""Machines from TOML files and RT Plans, and collimators from lists of boundaries."""

import dataclasses
import re
import tomllib
from pathlib import Path
from typing import Any, cast

import numpy as np

from leafseq_kernels.support.jit import Reals

from ..machine.collimator import Collimator
from ..machine.machine import Machine
from ..support.errors import InputError
from ..support.notices import notify, quoted
from ..support.options import choice, finite
from .dicom.beams import treatment_beams
from .dicom.dataset import opened_plan
from .naming import naming_errors
from .text.lexing import LOOKS_NUMERIC, MISSING, decode, lines_of, number

_LARGEST_FILE = 2**20


def read_toml(path: Path) -> dict[str, Any]:
    """Return the arguments of `Machine`."""
    with naming_errors(path):
        with open(path, "rb") as file:
            data = file.read(_LARGEST_FILE + 1)
        if len(data) > _LARGEST_FILE:
            raise InputError("it is too large for a machine file")
        try:
            values = tomllib.loads(re.sub(r"\r*\n|\r", "\n", decode(data)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"it is not valid TOML: {error}") from None
        known = [*(field.name for field in dataclasses.fields(Machine)), "leaf_widths"]
        for key in values:
            choice("a key", key, known)
        if ("collimator" in values) == ("leaf_widths" in values):
            raise InputError("it must have either collimator or leaf_widths")
        if (widths := values.pop("leaf_widths", None)) is not None:
            if not isinstance(widths, list) or not widths:
                raise InputError("leaf_widths must be a list of widths in millimetres")
            sizes = [finite(f"leaf_widths[{k}]", w, positive=True) for k, w in enumerate(widths)]
            values["collimator"] = Collimator(np.cumsum([0, *sizes]) - sum(sizes) / 2, path.stem)
        values = {"name": path.stem, "source": path.name} | values
        Machine(**values)  # So that an error names the file.
    return values


def read_plan_machine(path: Path) -> dict[str, Any]:
    with opened_plan(path) as plan:
        found = []
        for points, _, name in treatment_beams(plan, path):
            layers = [device for device in points.devices if device.boundaries is not None]
            if len(layers) > 1 or any(layer.axis != "x" for layer in layers):
                raise InputError(
                    f"{points.name}: only one layer of leaves along X can be planned for"
                )
            x_jaws = any(d.axis == "x" and d.boundaries is None for d in points.devices)
            for layer in layers:
                collimator = Collimator(cast(Reals, layer.boundaries), name or path.stem)
                found.append(
                    {"collimator": collimator, "x_jaws": x_jaws, "dose_rate": points.dose_rate}
                )
        if not found or any(each["collimator"] != found[0]["collimator"] for each in found):
            raise InputError("its beams must share one multileaf collimator")
    return found[0] | {"source": f"{path.name}, which states no limits"}


def read_boundaries(path: Path) -> Collimator:
    """Read ascending leaf boundaries in any layout. Lines of words above them are skipped."""
    with naming_errors(path):
        lines = [
            (line, re.sub(r"#( .*|[a-z].*|$)", "", text).replace('"', ""))
            for line, text in lines_of(path)
        ]
        while lines and _is_header(lines[0][1].strip()):
            line, text = lines.pop(0)
            if text.strip():
                notify(f"{path}: skipped line {line}: {quoted(text.strip())}")
        text = " ".join(text for _, text in lines)
        # Commas mark decimals only if each is alone within a number.
        cells = re.sub(r";|,(?=\s|$)", " ", text).split()
        decimal = (
            ","
            if len(cells) > 1 and "." not in text and all(c.count(",") < 2 for c in cells)
            else "."
        )
        if decimal == ".":
            cells = " ".join(cells).replace(",", " ").split()
        values = [cell if (value := number(cell, decimal)) is None else value for cell in cells]
        return Collimator(np.array(values, object), path.stem)


def _is_header(text: str) -> bool:
    """Words, and not a first boundary that is damaged or missing."""
    first = re.split(r"[,;\s]", text)[0]
    wordy = first[:1].isalpha() and not (MISSING.fullmatch(first) or LOOKS_NUMERIC.fullmatch(first))
    return not text or (wordy and not re.search(r"-[0-9][0-9.,]*$", text))
