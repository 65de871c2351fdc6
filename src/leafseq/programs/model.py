"""What a hard constraint must provide, and the sparse-matrix helpers that both share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from leafseq_kernels.support.jit import Array, Ints, Segments

Matrix: TypeAlias = "sparse.csc_array[np.int64]"

MAX_COLUMNS = 250_000
"""Larger programs are not built: HiGHS would need about 1 GiB, and far too long."""


@dataclass(frozen=True)
class Model:
    """Whole x >= 0 with ``shapes @ x == bixels @ b.ravel()`` deliver b in the time ``time @ x``."""

    shapes: Matrix
    bixels: Matrix
    time: Ints
    segments: Callable[[Ints], Segments]


def assemble(shape: tuple[int, int], *parts: tuple[Array, Array, int]) -> Matrix:
    """Build a matrix from (rows, columns, value) parts. Entries in negative rows are left out."""
    rows = np.concatenate([part[0] for part in parts])
    columns = np.concatenate([part[1] for part in parts])
    values = np.concatenate([np.full(part[0].size, part[2]) for part in parts])
    kept = rows >= 0
    matrix: Any = sparse.coo_array((values[kept], (rows[kept], columns[kept])), shape=shape)
    return sparse.csc_array(matrix, dtype=np.int64)


def run_lengths(lit: Array) -> Ints:
    """Return how many lit entries follow in a row, from each entry of the last axis."""
    columns = np.arange(lit.shape[-1])
    dark = np.where(lit, lit.shape[-1], columns)
    lengths: Ints = np.minimum.accumulate(dark[..., ::-1], axis=-1)[..., ::-1] - columns
    return lengths


def lit_spans(lit: Array) -> tuple[Ints, Ints, Ints]:
    """Return the row, left end and right end of every nonempty span of lit entries."""
    lengths = run_lengths(lit).ravel()
    start = np.repeat(np.arange(lit.size), lengths)
    width = np.arange(len(start)) - (np.cumsum(lengths) - lengths)[start] + 1
    row, left = np.divmod(start, lit.shape[1])
    return row, left, left + width
