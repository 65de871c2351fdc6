"""The text that the commands print."""

from argparse import Namespace
from typing import Any

from ..machine.field import Field
from ..segments.apertures import Apertures
from ..segments.segmentation import Segmentation
from ..support.notices import plain


def table(heads: list[str], rows: list[list[Any]]) -> str:
    """Lay out rows of a name, a shape and numbers, with a line of totals."""
    columns = zip(*(row[2:] for row in rows), strict=True)
    totals = ["" if isinstance(column[0], str) else sum(column) for column in columns]
    cells = [heads]
    for name, shape, *numbers in [*rows, ["total", (), *totals]]:
        figures = [f"{x:.10g}" if isinstance(x, float) else str(x) for x in numbers]
        cells.append([plain(name), " x ".join(map(str, shape)), *figures])
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]).rstrip()
        for name, *rest in cells
    )


def segment_summary(
    fields: list[tuple[Field, Segmentation | Apertures]], args: Namespace, lit: int, averaged: int
) -> str:
    rows = [
        [f.name, r.matrix.shape, r.delivery_time, len(r), getattr(r, "total_change", 0)]
        for f, r in fields
    ]
    lines = [table(["field", "size", "time", "segments", "change"], rows)]
    lines += [
        f"{plain(field.name)}: the time is not proven least; it is at least {result.time_bound}"
        for field, result in fields
        if isinstance(result, Segmentation) and not result.optimal
    ]
    if args.delta and not args.keep_zeros:
        lines.append(f"The tolerance lit {lit} unlit bixels; --keep-zeros keeps them dark.")
    if averaged:
        lines.append(
            f"Rows were averaged onto the leaves by area in {averaged} of {len(fields)} fields."
        )
    if args.dicom:
        total = args.mu_per_unit * sum(result.scale * result.delivery_time for _, result in fields)
        lines.append(
            f"The research plan has {total:.6g} MU, at --mu-per-unit {args.mu_per_unit:g}."
        )
    return "\n".join(lines)
