"""The spectra that standard normal fields can have: not negative at any frequency, and of variance 1.

A spectrum is (*frequencies, fields) for independent fields, and (*frequencies, fields, fields) for coupled ones.
"""

from collections.abc import Callable

import numpy as np

from hpcstoch.field.torus import Torus
from hpcstoch.parallel.team import Team


def _of_eigenvalues(matrices: np.ndarray, team: Team, *functions: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Each function of each Hermitian matrix: (functions, *matrices.shape). The ranks share the matrices."""
    count = matrices.shape[-1]
    stack = matrices.reshape(-1, count, count)

    def apply(start: int, stop: int) -> np.ndarray:
        values, vectors = np.linalg.eigh(stack[start:stop])
        adjoint = vectors.conj().swapaxes(-1, -2)
        return np.stack([(vectors * function(values)[:, None]) @ adjoint for function in functions], axis=1)

    out = np.empty((len(stack), len(functions), count, count), matrices.dtype)
    return team.rows(apply, out, max(1, 4096 // count**2)).swapaxes(0, 1).reshape(-1, *matrices.shape)


def _positive(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0)


class Cone:
    def __init__(self, torus: Torus, team: Team) -> None:
        self.team, self.dimension = team, len(torus.sizes)
        self.weights = torus.frequency_weights()

    def _coupled(self, spectrum: np.ndarray) -> bool:
        return spectrum.ndim == self.dimension + 2

    def variances(self, spectrum: np.ndarray) -> np.ndarray:
        power = np.einsum("...ii->...i", spectrum) if self._coupled(spectrum) else spectrum
        return np.tensordot(self.weights, power.real, self.dimension)

    def normalized(self, spectrum: np.ndarray) -> np.ndarray:
        scale = 1 / np.sqrt(self.variances(spectrum))
        return spectrum * (np.outer(scale, scale) if self._coupled(spectrum) else scale**2)

    def clipped(self, spectrum: np.ndarray) -> np.ndarray:
        """Without its negative part."""
        if self._coupled(spectrum):
            return _of_eigenvalues(spectrum, self.team, _positive)[0]
        return _positive(spectrum.real)

    def negative_share(self, spectrum: np.ndarray) -> float:
        """The negative power of a spectral matrix over its total power."""
        spectrum = spectrum[..., 0].real if spectrum.shape[-1] == 1 else spectrum
        return max(float(self.variances(self.clipped(spectrum)).sum() / self.variances(spectrum).sum()) - 1, 0.0)

    def root(self, spectrum: np.ndarray) -> np.ndarray:
        if self._coupled(spectrum):
            return _of_eigenvalues(spectrum, self.team, lambda values: np.sqrt(_positive(values)))[0]
        return np.sqrt(_positive(spectrum))

    def nearest(self, spectrum: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The projection of ``spectrum``, and its shift, for which ``shift`` is a guess.

        The projection is the positive part of the spectrum less a constant on each diagonal entry. Newton's method
        finds the constants that leave variances of 1.
        """
        coupled = self._coupled(spectrum)
        for _ in range(8 if coupled else 50):
            if coupled:
                kept, active = _of_eigenvalues(
                    spectrum - np.diag(shift), self.team, _positive, lambda values: values > 0
                )
            else:
                kept = _positive(spectrum.real - shift)
                active = kept > 0
            excess = self.variances(kept) - 1
            if np.abs(excess).max() < (1e-4 if coupled else 1e-10):
                break
            shift = shift + excess / np.where(excess > -1, self.variances(active), 1)
        return self.normalized(kept if excess.min() > -1 else self.clipped(spectrum)), shift
