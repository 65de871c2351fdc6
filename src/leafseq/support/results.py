"""What the API returns."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from leafseq_kernels.support.jit import Ints, Positions

from . import checks as _checks


class _Result:
    """Equality by value for dataclasses that hold arrays."""

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        names = (field.name for field in fields(self))  # type: ignore[arg-type]
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)


@dataclass(frozen=True, eq=False, repr=False)
class Approximation(_Result):
    """A field within the tolerance of the requested one.

    Attributes
    ----------
    matrix : (m, n) int64 array
    delivery_time : int
        The time that `matrix` takes under the constraint.
    total_change : int
        The sum of the absolute differences from the requested field.
    optimal : bool
        Whether all that the call asked to minimise is proven least.
    """

    matrix: Ints
    delivery_time: int
    total_change: int
    optimal: bool

    def __repr__(self) -> str:
        m, n = self.matrix.shape
        return (
            f"Approximation({m} x {n}, delivery_time={self.delivery_time}, "
            f"total_change={self.total_change}, optimal={self.optimal})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(_Result):
    """Weighted leaf positions that add up to a field. ``len()`` is the number of segments.

    Attributes
    ----------
    weights : (k,) int64 array
    left, right : (k, m) int32 arrays
        In segment s, column j of row i is open when ``left[s, i] <= j < right[s, i]``.
    matrix : (m, n) int64 array
        The field delivered, in units of weight.
    scale : float
        Fluence per unit of weight: 1 unless the field was quantised.
    delivery_time : int
        The sum of the weights.
    total_change : int
        The sum of the absolute differences between `matrix` and the requested (quantised) field.
    time_bound : int
        A proven lower bound on the time of any answer to the request.
    count_bound : int
        A proven lower bound on the segments needed to deliver `matrix` in this time.
    constraint : str
    """

    weights: Ints
    left: Positions
    right: Positions
    matrix: Ints
    scale: float
    delivery_time: int
    total_change: int
    time_bound: int
    count_bound: int
    constraint: _checks.Constraint

    @property
    def optimal(self) -> bool:
        """Whether the delivery time is proven least."""
        return self.delivery_time == self.time_bound

    def masks(self) -> NDArray[np.bool_]:
        """Return a (k, m, n) array that is true where a bixel is open."""
        _checks.room_for(len(self) * self.matrix.size, "the masks", "work from left and right")
        columns = np.arange(self.matrix.shape[1])
        masks = self.left[..., None] <= columns
        masks &= columns < self.right[..., None]
        return masks

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        m, n = self.matrix.shape
        proof = "optimal=True" if self.optimal else f"optimal=False, time_bound={self.time_bound}"
        return (
            f"Segmentation({m} x {n}, {self.constraint!r}, {len(self)} segments, "
            f"delivery_time={self.delivery_time}, total_change={self.total_change}, {proof})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class MinMaxSequence(_Result):
    """The turning points of a row that a tolerance cannot smooth away.

    Attributes
    ----------
    minima : (t + 1, 2) int64 array
        First and last column of each minimum. The dark borders count, as columns -1 and n.
    maxima : (t, 2) int64 array
        First and last column of each maximum.
    lower, upper : (n,) int64 arrays
        The entrywise least and greatest rows within the tolerance that take the least time.
    delivery_time : int
    """

    minima: Ints
    maxima: Ints
    lower: Ints
    upper: Ints
    delivery_time: int

    def __repr__(self) -> str:
        return (
            f"MinMaxSequence({len(self.lower)} columns, {len(self.maxima)} maxima, "
            f"delivery_time={self.delivery_time})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff(_Result):
    """The least total change at each whole delivery time.

    Attributes
    ----------
    times : int64 array
        Ascending, from the minimum to the time of the exact field.
    changes : int64 array
        Falling and convex, down to 0.
    """

    times: Ints
    changes: Ints

    def __repr__(self) -> str:
        return f"Tradeoff(times {self.times[0]}..{self.times[-1]}, changes {self.changes[0]}..0)"
