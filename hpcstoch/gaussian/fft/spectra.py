"""The spectra that standard normal fields can have: not negative at any frequency, and of variance 1.

A spectrum is (*frequencies, fields) for independent fields, and (*frequencies, fields, fields) for coupled ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.gaussian.fft.slabs import Slabs
from hpcstoch.jit import REORDER, kernel


class _NewtonLimits(NamedTuple):
    steps: int
    tolerance: float  # of the variances


#: For independent fields a step costs one pass over the spectrum, so the iteration may run to the end.
_INDEPENDENT_LIMITS = _NewtonLimits(steps=50, tolerance=1e-10)
#: For coupled fields it costs an eigendecomposition at each frequency. A final scaling removes the error that is left.
_COUPLED_LIMITS = _NewtonLimits(steps=8, tolerance=1e-4)


class Projection(NamedTuple):
    """The valid spectrum that is nearest to a given one."""

    spectrum: np.ndarray
    shift: np.ndarray  # (fields,): what was subtracted from the diagonal before the negative part was cut off


class ValidSpectra:
    """Measures how far a spectrum is from being valid, and makes it so.

    All spectra are this rank's slabs, and whatever needs a variance is collective.
    """

    def __init__(self, slabs: Slabs) -> None:
        self._frequencies = slabs.frequencies
        self._dimension = slabs.dimension
        #: The sum of a spectrum times these is its variance.
        self.weights = slabs.frequency_weights()

    def variances(self, spectrum: np.ndarray) -> np.ndarray:
        """(fields,)."""
        return self._frequencies.sum(self._power, self.weights, spectrum, shape=spectrum.shape[-1:])

    def normalized(self, spectrum: np.ndarray) -> np.ndarray:
        """``spectrum``, scaled to variances of 1."""
        return self._divided(spectrum, self.variances(spectrum), out=np.empty(spectrum.shape, spectrum.dtype))

    def positive_part(self, spectrum: np.ndarray) -> np.ndarray:
        """``spectrum``, with its negative eigenvalues set to zero."""
        return self._map_eigenvalues(spectrum, _positive)

    def square_root(self, spectrum: np.ndarray) -> np.ndarray:
        """The Hermitian square root of the positive part."""
        return self._map_eigenvalues(spectrum, lambda values: np.sqrt(_positive(values)))

    def negative_share(self, spectrum: np.ndarray) -> float:
        """The negative power of a spectral matrix over its total power."""

        def negative_and_total(weights: np.ndarray, matrices: np.ndarray) -> list[float]:
            is_scalar = matrices.shape[-1] == 1
            values = matrices[..., 0].real if is_scalar else np.linalg.eigvalsh(matrices)
            return [self._power(weights, _positive(-values)).sum(), self._power(weights, values).sum()]

        negative, total = self._frequencies.sum(negative_and_total, self.weights, spectrum, shape=(2,))
        return max(float(negative / total), 0.0)

    def project(self, spectrum: np.ndarray, shift: np.ndarray) -> Projection:
        """The valid spectrum nearest to ``spectrum``. ``shift`` is a guess of the result's shift.

        The projection is the positive part of the spectrum less a constant on each diagonal entry. Newton's method
        finds the constants that leave variances of 1.
        """
        coupled = self._is_coupled(spectrum)
        limits = _COUPLED_LIMITS if coupled else _INDEPENDENT_LIMITS
        kept = np.empty(spectrum.shape, spectrum.dtype if coupled else float)

        def shift_and_cut(weights: np.ndarray, given: np.ndarray, out: np.ndarray) -> ArrayLike:
            """Fills ``out``. Returns the variances that are left, and how fast they fall with the shift."""
            if not coupled:
                by_frequency = np.ascontiguousarray(given.real).reshape(weights.size, -1)
                return _cut_independent(weights.ravel(), by_frequency, shift, out.reshape(by_frequency.shape))
            values, vectors = np.linalg.eigh(given - np.diag(shift))
            out[...] = _from_eigenpairs(_positive(values), vectors)
            uncut = np.einsum("...ik,...k->...i", np.abs(vectors) ** 2, values > 0)
            return [self._power(weights, out), self._power(weights, uncut)]

        for _ in range(limits.steps):
            variances, slopes = self._frequencies.sum(
                shift_and_cut, self.weights, spectrum, kept, shape=(2, len(shift))
            )
            if np.abs(variances - 1).max() < limits.tolerance:
                break
            shift = shift + (variances - 1) / np.where(variances > 0, slopes, 1)
        if variances.min() > 0:
            return Projection(self._divided(kept, variances, out=kept), shift)
        # The shift has cut off all the power of a field, which no scaling brings back.
        return Projection(self.normalized(self.positive_part(spectrum)), shift)

    def _divided(self, spectrum: np.ndarray, variances: np.ndarray, *, out: np.ndarray) -> np.ndarray:
        """``spectrum`` with the variance of each field divided by its entry in ``variances``."""
        scale = 1 / np.sqrt(variances)
        factors = np.outer(scale, scale) if self._is_coupled(spectrum) else scale**2
        of_a_row = np.broadcast_to(factors, spectrum.shape[1:]).copy()  # NumPy is slow along a short last axis.
        for tile in self._frequencies.tiles():
            np.multiply(spectrum[tile], of_a_row, out=out[tile])
        return out

    def _is_coupled(self, spectrum: np.ndarray) -> bool:
        return spectrum.ndim == self._dimension + 2

    def _power(self, weights: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        """What one tile of frequencies adds to the variance of each field."""
        diagonal = np.einsum("...ii->...i", spectrum) if self._is_coupled(spectrum) else spectrum
        return weights.ravel() @ np.ascontiguousarray(diagonal.real, float).reshape(weights.size, -1)

    def _map_eigenvalues(self, spectrum: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """``spectrum``, with ``function`` applied to its eigenvalues at each frequency."""
        if not self._is_coupled(spectrum):
            return self._frequencies.fill(np.empty(spectrum.shape), function, spectrum.real)

        def of_matrices(matrices: np.ndarray) -> np.ndarray:
            values, vectors = np.linalg.eigh(matrices)
            return _from_eigenpairs(function(values), vectors)

        return self._frequencies.fill(np.empty(spectrum.shape, spectrum.dtype), of_matrices, spectrum)


@kernel(fastmath=REORDER)
def _cut_independent(weights: np.ndarray, given: np.ndarray, shift: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Set ``out`` to the positive part of ``given - shift``, (frequencies, fields).

    Returns (2, fields): the sum of ``out`` times the ``weights``, and that of the weights where it is positive.
    """
    sums = np.empty((2, len(shift)))
    for field in range(len(shift)):
        variance = 0.0
        slope = 0.0
        for frequency in range(len(weights)):
            value = max(given[frequency, field] - shift[field], 0.0)
            out[frequency, field] = value
            variance += weights[frequency] * value
            slope += weights[frequency] * (value > 0)
        sums[0, field] = variance
        sums[1, field] = slope
    return sums


def _positive(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0)


def _from_eigenpairs(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (vectors * values[..., None, :]) @ vectors.conj().swapaxes(-1, -2)
