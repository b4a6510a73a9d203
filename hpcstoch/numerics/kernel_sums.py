"""Sums of Gaussian kernels, sum_j exp(-|x_i - c_j|^2 / width) v_j, without the matrix of kernel values."""

import math
from typing import Literal, NamedTuple

import numpy as np

from hpcstoch.numerics.kernel_tiles import FAINT, PACK, sum_tiles

Precision = Literal["double", "single"]


class KernelSums(NamedTuple):
    """The true sums are ``weighted`` and ``total`` times ``exp(log_scale)``, which may be too small for a float."""

    weighted: np.ndarray  # (queries, columns)
    total: np.ndarray  # (queries,): the sum of the kernels alone, never 0
    log_scale: np.ndarray  # (queries,): 0 but for queries far from every centre

    def means(self) -> np.ndarray:
        """The kernel-weighted means of the values, (queries, columns)."""
        return self.weighted / self.total[:, None]


class GaussianKernels:
    """Kernels exp(-|x - c|^2 / ``width``) at ``centres`` (count, dimension), laid out for many sums.

    Squared distances come from dot products, so a kernel's relative error is about the precision's rounding error times
    (|x|^2 + |c|^2) / width, with both measured from the centres' mean.
    """

    def __init__(self, centres: np.ndarray, width: float, precision: Precision = "double") -> None:
        self.dtype = np.dtype(np.float64 if precision == "double" else np.float32)
        self._count, dimension = centres.shape
        self._origin, self._scale = centres.mean(axis=0), math.sqrt(math.log2(math.e) / width)
        scaled = (centres - self._origin) * self._scale
        table = np.zeros((-(-self._count // PACK) * PACK, 1 + dimension))
        table[: self._count, 0], table[: self._count, 1:] = -np.einsum("ij,ij->i", scaled, scaled), 2 * scaled
        table[self._count :, 0] = -np.inf
        self._packed = np.ascontiguousarray(table.reshape(-1, PACK, 1 + dimension).swapaxes(1, 2), self.dtype)

    def sums(self, queries: np.ndarray, values: np.ndarray) -> KernelSums:
        """The sums at ``queries`` (queries, dimension) of ``values`` (count, columns), which may have no columns.

        ``values`` is copied unless it is C-contiguous and of type ``dtype``.
        """
        if len(values) != self._count or queries.shape[1:] != self._origin.shape:
            raise ValueError(f"queries {queries.shape} or values {values.shape} do not fit the centres")
        values = np.ascontiguousarray(values, self.dtype)
        scaled = np.ascontiguousarray((queries - self._origin) * self._scale)
        squares = np.einsum("ij,ij->i", scaled, scaled)
        out, log_scale = np.empty((len(scaled), values.shape[1] + 1)), np.zeros(len(scaled))
        # No exponent is above 0, so nothing overflows, and only the few sums that underflow need their peak found.
        sum_tiles(scaled, self._packed, values, -squares, False, out)
        faint = out[:, -1] < FAINT[self.dtype.itemsize]
        if faint.any():
            again = out[faint]
            offsets = np.empty(len(again))
            sum_tiles(scaled[faint], self._packed, values, offsets, True, again)
            out[faint], log_scale[faint] = again, -(offsets + squares[faint]) * math.log(2)
        return KernelSums(out[:, :-1], out[:, -1], log_scale)
