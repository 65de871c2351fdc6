"""The user's dose matrix: checked, read a part at a time, and copied once into strips."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from leafseq_kernels.dose.strips import (
    WIDE,
    Columns,
    Strips,
    count_strips,
    fill_strips,
    gather,
    scatter,
)
from leafseq_kernels.support.jit import Array, Reals

from ..machine.bixels import BixelGrid
from ..support.arrays import numeric, place
from ..support.errors import InputError

_PART = 2**21  # Entries. Ctrl-C gets through between parts.
_CONVERTED = 2**17  # Entries of a part that has to be converted, which takes memory.


class DoseMatrix:
    """Columns are addressed by their bixel's place in the grid's flat stack."""

    def __init__(self, dose: Any, grid: BixelGrid) -> None:
        from scipy import sparse

        is_sparse = bool(sparse.issparse(dose))
        if not is_sparse:
            dose = numeric(dose, "dose")
        if dose.ndim != 2 or dose.shape[1] != len(grid) or not dose.shape[0]:
            raise InputError(
                f"dose has shape {dose.shape}; it must be voxels by the grid's {len(grid)} bixels"
            )
        if dose.dtype.kind not in "buif":
            raise InputError(f"dose holds {dose.dtype} values; it must hold real numbers")
        if is_sparse:
            dose = dose if dose.format in ("csc", "csr") else dose.tocsc()
            _check_structure(dose)
            dose = dose if dose.dtype in (np.float32, np.float64) else dose.astype(np.float64)
        self.entries, self.voxels = dose, dose.shape[0]
        self._places = np.flatnonzero(grid.mask)
        self._order = grid.index.reshape(-1)[self._places]
        self.largest = _largest_entry(dose)

    def sample(self) -> Any:
        """Return a 4 x 4 matrix that kernels take in the same types."""
        from scipy import sparse

        _, like = next(self._parts())
        sample = sparse.csc_array(np.eye(4, dtype=like.data.dtype))
        sample.indices, sample.indptr = (
            np.arange(4, dtype=like.indices.dtype),
            np.arange(5, dtype=like.indptr.dtype),
        )
        return sample

    def _parts(self) -> Iterator[tuple[slice, Columns]]:
        """Yield some voxels, and some or all of their columns."""
        dose = self.entries
        entries = dose.size  # Of a sparse matrix, this counts the stored ones.
        direct = getattr(dose, "format", "") == "csc"
        voxels = self.voxels if direct else max(1, self.voxels * _CONVERTED // max(1, entries))
        for first in range(0, self.voxels, voxels):
            rows = slice(first, first + voxels)
            part = dose if direct else _as_csc(dose[rows])
            step = max(1, len(self._order) * _PART // max(1, part.nnz))
            for k in range(0, len(self._order), step):
                chosen = self._order[k : k + step], self._places[k : k + step]
                yield rows, Columns(part.data, part.indices, part.indptr, *chosen)

    def strips(self, scale: float) -> Strips:
        """Return the matrix times `scale`, in wide strips if that takes about as little memory."""
        last, counts = np.full(self.voxels, -WIDE), np.zeros((self.voxels, 2), np.int64)
        for rows, columns in self._parts():
            count_strips(columns, last[rows], counts[rows])
        entries, strips = counts.sum(axis=0)
        wide = bool(strips * (WIDE + 1) <= max(2.5 * entries, 2**20))
        first = np.concatenate([[0], counts[:, int(wide)].cumsum()])
        values = np.zeros((first[-1], WIDE if wide else 1), np.float32)
        starts, used = np.empty(first[-1], np.uint32), np.zeros(self.voxels, np.int64)
        for rows, columns in self._parts():
            fill_strips(columns, Strips(values, starts, first[rows]), used[rows], scale)
        return Strips(values, starts, first)

    def dose(self, fluence: Array) -> Reals:
        """Return the dose of a flat fluence, in full precision."""
        return _product(self.entries, fluence)

    def slopes(self, forces: Array) -> Reals:
        """Return each bixel's product with forces on the voxels, in full precision."""
        return _product(self.entries, forces, transposed=True)


def _product(matrix: Any, vector: Array, transposed: bool = False) -> Reals:
    """SciPy and NumPy would first make a float64 copy of the whole matrix."""
    vector, out = np.array(vector, np.float64), np.zeros(matrix.shape[transposed])
    if isinstance(matrix, np.ndarray):
        matrix = matrix.T if transposed else matrix
        step = max(1, _CONVERTED // matrix.shape[1])
        for first in range(0, len(out), step):
            out[first : first + step] = matrix[first : first + step].astype(np.float64) @ vector
    else:
        product = scatter if (matrix.format == "csc") != transposed else gather
        product(matrix.data, matrix.indices, matrix.indptr, vector, out)
    return out


def _as_csc(part: Any) -> Any:
    from scipy import sparse

    return sparse.csc_array(part.astype(np.float64))


def _check_structure(dose: Any) -> None:
    """Kernels have no bounds checks, and SciPy does not look at the indices that it is given."""
    indices, indptr = dose.indices, dose.indptr
    ascending = indptr[0] == 0 and indptr[-1] <= len(indices) and (np.diff(indptr) >= 0).all()
    limit = dose.shape[dose.format == "csr"]
    if not ascending or indices.min(initial=0) < 0 or indices.max(initial=0) >= limit:
        raise InputError(f"dose is damaged: its indices do not fit its shape, {dose.shape}")


def _largest_entry(dose: Any) -> float:
    values = dose if isinstance(dose, np.ndarray) else dose.data
    if not (values.min(initial=0) >= 0 and values.max(initial=0) < np.inf):
        k = int(np.argmin((values >= 0) & (values < np.inf)))
        index: Any = np.unravel_index(k, values.shape)
        if values is not dose:
            index = dose.indices[k], np.searchsorted(dose.indptr, k, "right") - 1
            index = index[:: 1 if dose.format == "csc" else -1]
        value = "NaN" if np.isnan(values.flat[k]) else values.flat[k]
        raise InputError(f"{place('dose', index)} is {value}; it must be finite and nonnegative")
    return float(values.max(initial=0))
