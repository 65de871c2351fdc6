"""leafseq's own JSON. Every later release must read what this one writes."""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from leafseq_kernels.support.jit import Array

from ..machine.field import Field, with_segments
from ..machine.geometry import Geometry
from ..segments.segmentation import Segmentation
from ..segments.verify import check_segments, checked_arrays, delivered_by
from ..support.arrays import check_shape
from ..support.constraints import CONSTRAINTS
from ..support.delta import EXACT
from ..support.errors import InputError, LeafseqError
from ..support.memory import check_memory
from ..support.options import choice, finite, whole_number
from .atomic import PathLike, write_files
from .lexing import decode

FORMAT = 1

_COUNTS = ("delivery_time", "total_change", "time_bound", "count_bound")
_ARRAYS = ("weights", "left", "right")


def write_json(
    path: PathLike, fields: Iterable[Field | Segmentation] | Field | Segmentation
) -> None:
    """Store sequenced fields, or bare segmentations, so that `read` gives them back whole."""
    write_files({Path(path): to_json(fields).encode()})


def to_json(fields: Iterable[Field | Segmentation] | Field | Segmentation) -> str:
    records = []
    for field, result in with_segments(fields):
        record: dict[str, Any] = {"name": field.name, "shape": result.matrix.shape}
        for key in ("constraint", "scale", *_COUNTS, *_ARRAYS):
            record[key] = np.asarray(getattr(result, key)).tolist()
        if field.gantry_angle is not None:
            record["gantry_angle"] = field.gantry_angle
        if field.geometry:
            record["x_edges"] = field.geometry.x_edges.tolist()
            record["y_edges"] = field.geometry.y_edges.tolist()
        records.append(record)
    return json.dumps({"format": FORMAT, "fields": records}) + "\n"


def read_json(path: Path) -> list[Field]:
    try:
        document = json.loads(
            decode(path.read_bytes(), legacy=False), object_pairs_hook=_without_repeats
        )
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError("it is not leafseq's JSON: 'format' is missing")
    if whole_number("format", document["format"], 1) > FORMAT:
        raise InputError(
            f"its format is {document['format']}, newer than {FORMAT}; upgrade leafseq"
        )
    records = document.get("fields")
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError("'fields' must be a list of objects")
    fields: list[Field] = []
    bixels = 0
    for k, record in enumerate(records):
        try:
            fields.append(_field(record, bixels))
        except KeyError as key:
            raise InputError(f"fields[{k}] lacks {key}") from None
        except LeafseqError as error:
            raise InputError(f"fields[{k}]: {error}") from None
        bixels += fields[-1].fluence.size
    return fields


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("an object has the same key twice")
    return record


def _field(record: dict[str, Any], bixels_so_far: int) -> Field:
    if not isinstance(record["shape"], list) or len(record["shape"]) != 2:
        raise InputError("shape must be [rows, columns]")
    m, n = (whole_number("shape", length, 1) for length in record["shape"])
    check_shape((m, n), "the field")
    check_memory(16 * (bixels_so_far + m * n), "the fields", "split the file")
    choice("constraint", record["constraint"], CONSTRAINTS)
    time, change, time_bound, count_bound = (whole_number(key, record[key]) for key in _COUNTS)
    scale = finite("scale", record["scale"], positive=True)
    weights, left, right = (_integers(key, record[key]) for key in _ARRAYS)
    if not weights.size and not left.size and not right.size:
        left = right = np.empty((0, m), np.int64)

    matrix = np.broadcast_to(np.int64(0), (m, n))
    result = Segmentation(
        weights, left, right, matrix, scale, time, 0, time_bound, count_bound, record["constraint"]
    )
    matrix = delivered_by(*checked_arrays(result, (m, n)), n)
    result = replace(
        result, matrix=matrix, left=left.astype(np.int32), right=right.astype(np.int32)
    )
    check_segments(result, matrix, result.constraint, EXACT)
    finite("the largest fluence", scale * int(matrix.max()))
    placed = "x_edges" in record or "y_edges" in record
    return Field(
        record["name"],
        matrix if scale == 1 else matrix * scale,
        Geometry(record["x_edges"], record["y_edges"]) if placed else None,
        record.get("gantry_angle"),
        replace(result, total_change=change),
    )


def _integers(key: str, values: Any) -> Array:
    array = np.array(values, object)
    whole = (type(x) in (int, float) and abs(x) < 2**62 and x == int(x) for x in array.ravel())
    if not all(whole):
        raise InputError(f"{key} must hold whole numbers, in rows of equal length")
    return array.astype(np.int64)
