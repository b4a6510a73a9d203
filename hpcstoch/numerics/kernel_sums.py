"""Sums of Gaussian kernels, sum_j exp(-|x_i - c_j|^2 / width) v_j, without the matrix of kernel values."""

import math
from typing import NamedTuple

import numpy as np

from hpcstoch.numerics.kernel_tiles import PACK, sum_tiles
from hpcstoch.numerics.precision import Precision

# The compiled code raises every kernel value to a floor, 2^-900 in double and 2^-110 in single precision. A total below
# these limits may be spoiled by that floor, and is summed again relative to its largest term.
_LEAST_SAFE_TOTAL = {"double": 2.0**-780, "single": 2.0**-60}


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
        self._least_safe_total = _LEAST_SAFE_TOTAL[precision]
        self._count = len(centres)
        self._origin = centres.mean(axis=0)
        self._scale = math.sqrt(math.log2(math.e) / width)  # in these units a kernel is 2^(-|x - c|^2)
        self._packed = _pack((centres - self._origin) * self._scale, self.dtype)

    def sums(self, queries: np.ndarray, values: np.ndarray) -> KernelSums:
        """The sums at ``queries`` (queries, dimension) of ``values`` (count, columns), which may have no columns.

        ``values`` is copied unless it is C-contiguous and of type ``dtype``.
        """
        if len(values) != self._count or queries.shape[1:] != self._origin.shape:
            raise ValueError(f"queries {queries.shape} or values {values.shape} do not fit the centres")
        values = np.ascontiguousarray(values, self.dtype)
        scaled = np.ascontiguousarray((queries - self._origin) * self._scale)
        squares = np.einsum("ij,ij->i", scaled, scaled)

        # No exponent is above 0, so nothing overflows, and only the few sums that underflow need their peak found.
        sums = sum_tiles(scaled, self._packed, values, offsets=-squares, to_peak=False)
        log_scale = np.zeros(len(scaled))
        far = sums[:, -1] < self._least_safe_total
        if far.any():
            offsets = np.empty(np.count_nonzero(far))
            sums[far] = sum_tiles(scaled[far], self._packed, values, offsets=offsets, to_peak=True)
            log_scale[far] = -(offsets + squares[far]) * math.log(2)
        return KernelSums(weighted=sums[:, :-1], total=sums[:, -1], log_scale=log_scale)


def _pack(centres: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """(packs, 1 + dimension, PACK): -|c|^2 and 2 c, which give the terms of -|x - c|^2 that depend on the centre c."""
    count, dimension = centres.shape
    packs = math.ceil(count / PACK)
    table = np.zeros((packs * PACK, 1 + dimension))
    table[:count, 0] = -np.einsum("ij,ij->i", centres, centres)
    table[:count, 1:] = 2 * centres
    table[count:, 0] = -np.inf  # the padding of the last pack has no weight
    return np.ascontiguousarray(table.reshape(packs, PACK, 1 + dimension).swapaxes(1, 2), dtype)
