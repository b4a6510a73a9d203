"""What the fit minimizes: the distance of the mapped field's correlation from the target, with its gradient."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from hpcstoch.gaussian.fft.embedding import Embedding
from hpcstoch.gaussian.fft.spectra import ValidSpectra
from hpcstoch.jit import REORDER, kernel


class CorrelationMap(Protocol):
    """What a memoryless map does to correlations. Gaussian ones are (lags, fields) or (lags, fields, fields)."""

    def correlation(self, gaussian: np.ndarray) -> np.ndarray:
        """The correlation of the mapped field: (lags, components, components)."""

    def linearized(self, gaussian: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The ``correlation``, and the function from a residual to the gradient of ``sum(residual * correlation)``."""

    def first_guess(self, target: np.ndarray) -> np.ndarray:
        """Gaussian correlations that come near ``target`` lag by lag, though no field need have them."""


class Move(NamedTuple):
    """Where a step among the Gaussian correlations has led."""

    gaussian: np.ndarray
    squares: float  # of the residuals there
    gradient: np.ndarray  # half of theirs
    squared_length: float  # of the step, over the whole torus
    curvature: float  # the scalar product of the step with the change of the gradient


class Misfit:
    """The relative L2 distance from the ``target``, over the lags of a grid of ``shape``.

    The methods take and give this rank's slabs, and are collective. Their argument ``gaussian`` is the correlation of
    the Gaussian fields at the lags of the torus.
    """

    def __init__(self, distortion: CorrelationMap, target: Embedding, shape: tuple[int, ...]) -> None:
        self.distortion = distortion
        self.torus = target.torus
        self.slabs = target.slabs
        self.target = target.correlation
        self._lags = self.slabs.lags
        self._grid_weights = self.slabs.lag_weights(shape)

    @cached_property
    def spectra(self) -> ValidSpectra:
        return ValidSpectra(self.slabs)

    @cached_property
    def target_squares(self) -> float:
        """The sum of the squares of the target."""
        return float(self._lags.sum(_weighted_dot, self._grid_weights, self.target, self.target))

    def first_spectrum(self) -> np.ndarray:
        """A valid Gaussian spectrum near that of the lag-by-lag guess."""
        entry_shape = self.distortion.first_guess(np.eye(self.target.shape[-1])[None]).shape[1:]
        guess = self._map_lags(self.distortion.first_guess, self.target, entry_shape)
        spectrum = self.slabs.spectrum(guess)
        del guess  # It is as large as the torus.
        return self.spectra.normalized(self.spectra.positive_part(spectrum))

    def correlation(self, gaussian: np.ndarray) -> np.ndarray:
        """The correlation of the mapped field."""
        return self._map_lags(self.distortion.correlation, gaussian, self.target.shape[-2:])

    def percent(self, squares: float) -> float:
        """The relative distance that a sum of squared residuals amounts to."""
        return 100 * math.sqrt(squares / self.target_squares)

    def error_percent(self, gaussian: np.ndarray) -> float:
        def tile_squares(weights: np.ndarray, given: np.ndarray, target: np.ndarray) -> float:
            residual = self.distortion.correlation(self._by_lag(given)) - self._by_lag(target)
            return _weighted_dot(weights, residual, residual)

        squares = self._lags.sum(tile_squares, self._grid_weights, gaussian, self.target)
        return self.percent(float(squares))

    def squares_and_gradient(self, gaussian: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of squared residuals, and half its gradient. The scalar product is the sum over the whole torus."""
        gradient = np.empty(gaussian.shape)
        squares = self._lags.sum(self._tile_gradient, self._grid_weights, gaussian, self.target, gradient)
        return float(squares), gradient

    def move(self, gaussian: np.ndarray, gradient: np.ndarray, goal: np.ndarray, share: float) -> Move:
        """Go a ``share`` of the way to ``goal`` from ``gaussian``, which has ``gradient``. It takes one pass."""
        new_gaussian = np.empty(gaussian.shape)
        new_gradient = np.empty(gaussian.shape)
        torus_weights = self._torus_weights

        def tile_sums(rows: np.ndarray) -> list[float]:
            tile = slice(rows[0], rows[-1] + 1)
            step = share * (goal[tile] - gaussian[tile])
            np.add(gaussian[tile], step, out=new_gaussian[tile])
            squares = self._tile_gradient(
                self._grid_weights[tile], new_gaussian[tile], self.target[tile], new_gradient[tile]
            )
            return [
                squares,
                _weighted_dot(torus_weights[tile], step, step),
                _weighted_dot(torus_weights[tile], step, new_gradient[tile] - gradient[tile]),
            ]

        squares, squared_length, curvature = self._lags.sum(tile_sums, np.arange(len(gaussian)), shape=(3,)).tolist()
        return Move(new_gaussian, squares, new_gradient, squared_length, curvature)

    @cached_property
    def _torus_weights(self) -> np.ndarray:
        return self.slabs.lag_weights(self.torus.sizes)

    def _tile_gradient(self, weights: np.ndarray, gaussian: np.ndarray, target: np.ndarray, out: np.ndarray) -> float:
        """``squares_and_gradient`` of one tile. The gradient goes to ``out``."""
        correlation, pull_back = self.distortion.linearized(self._by_lag(gaussian))
        residual = correlation - self._by_lag(target)
        residual[weights.ravel() == 0] = 0  # No two points of the grid have these lags.
        out[...] = pull_back(residual).reshape(out.shape)
        return _weighted_dot(weights, residual, residual)

    def _by_lag(self, values: np.ndarray) -> np.ndarray:
        """``values`` with the lags of all axes on one."""
        return values.reshape(-1, *values.shape[self.slabs.dimension :])

    def _map_lags(
        self, function: Callable[[np.ndarray], np.ndarray], values: np.ndarray, entry_shape: tuple[int, ...]
    ) -> np.ndarray:
        """Apply ``function``, which gives an array of ``entry_shape`` for each lag, tile by tile."""
        out = np.empty((*self._grid_weights.shape, *entry_shape))

        def of_tile(tile: np.ndarray) -> np.ndarray:
            return function(self._by_lag(tile)).reshape(-1, *out.shape[1:])

        return self._lags.fill(out, of_tile, values)


def _weighted_dot(weights: np.ndarray, one: np.ndarray, other: np.ndarray) -> float:
    """The sum over lags and entries of ``one * other``, with a weight for each lag."""
    return _weighted_products(weights.ravel(), one.ravel(), other.ravel())


@kernel(fastmath=REORDER)
def _weighted_products(weights: np.ndarray, one: np.ndarray, other: np.ndarray) -> float:
    entries = len(one) // len(weights)
    total = 0.0
    start = 0
    while start < len(weights):
        # Nearly all lags have the weight of their neighbour, and a long run takes vector instructions.
        stop = start + 1
        while stop < len(weights) and weights[stop] == weights[start]:
            stop += 1
        first = one[start * entries : stop * entries]
        second = other[start * entries : stop * entries]
        run = 0.0
        for index in range(len(first)):
            run += first[index] * second[index]
        total += weights[start] * run
        start = stop
    return total
