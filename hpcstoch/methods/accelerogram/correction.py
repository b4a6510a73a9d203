"""A linear change of low rank to many records, and its transpose. Arrays are (records, points)."""

from typing import NamedTuple

import numpy as np

from hpcstoch.jit import REORDER, kernel

_POINTS_AT_ONCE = 512  # of a few records, which then stay in the first-level cache


class Correction(NamedTuple):
    """The least change to a unit record that brings some of its linear measures to zero, and shrinks others.

    That change takes variance away, and much of it from a short record. The boost comes before it and makes up for
    that. Multipliers could not: they would lift only the strongest frequencies, and without bound.
    """

    measures: np.ndarray  # (count, points); a record ends at rest if it is orthogonal to the first two
    change: np.ndarray  # (count, points): what to subtract for each unit of the measures
    boost: np.ndarray  # (points,)

    def applied(self, records: np.ndarray) -> np.ndarray:
        rows = np.multiply(records, self.boost, order="C")
        _subtract(rows, self.measures, self.change)
        return rows

    def transposed(self, rows: np.ndarray) -> np.ndarray:
        """In the precision of ``rows``, which it overwrites."""
        _subtract(rows, self.change, self.measures)
        rows *= self.boost.astype(rows.dtype, copy=False)
        return rows

    def rounded(self) -> "Correction":
        """With its matrices in single precision. For a few records, most of the time goes to reading those."""
        return self._replace(measures=self.measures.astype(np.float32), change=self.change.astype(np.float32))


def _subtract(rows: np.ndarray, probes: np.ndarray, shapes: np.ndarray) -> None:
    """rows -= rows probes^T shapes."""
    if probes.itemsize < rows.itemsize:
        _subtract_rounded(rows, probes, shapes)
    else:
        rows -= (rows @ probes.astype(rows.dtype, copy=False).T) @ shapes.astype(rows.dtype, copy=False)


@kernel(fastmath=REORDER)
def _subtract_rounded(rows: np.ndarray, probes: np.ndarray, shapes: np.ndarray) -> None:
    """BLAS has no product of mixed precisions. The indices are unsigned, so that the loops over them vectorize."""
    count, points = probes.shape
    amounts = np.zeros((count, len(rows)))
    for start in range(0, points, _POINTS_AT_ONCE):
        first = np.uint64(start)
        stop = np.uint64(min(start + _POINTS_AT_ONCE, points))
        for index in range(count):
            for row in range(len(rows)):
                total = 0.0
                for point in range(first, stop):
                    total += rows[row, point] * probes[index, point]
                amounts[index, row] += total
    for start in range(0, points, _POINTS_AT_ONCE):
        first = np.uint64(start)
        stop = np.uint64(min(start + _POINTS_AT_ONCE, points))
        for index in range(count):
            for row in range(len(rows)):
                amount = amounts[index, row]
                for point in range(first, stop):
                    rows[row, point] -= amount * shapes[index, point]
