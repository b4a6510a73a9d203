"""Differences between nearby points of a grid. Their variances tell how rough a field is, which an L2 error cannot."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

#: The steps at which the variogram counts as short.
SHORT_STEPS = (1, 2, 4)
#: The error of a correlation near 1 after a few operations. A variance that is made of these is no more exact.
ROUNDING = 1e-15
#: A difference is known from the variogram at so many lags at most. Those that it lacks have the weight 0.
_TERMS = 4


class DistinctLags(NamedTuple):
    lags: np.ndarray  # (lags, axes)
    places: np.ndarray  # where each of the given ones is among them


def distinct_lags(lags: np.ndarray) -> DistinctLags:
    """Of (lags, axes) whole steps. Lag zero comes first if it is among them."""
    # Sorting one number for each lag is many times quicker than sorting rows.
    spans = 2 * np.abs(lags).max(axis=0) + 1
    numbers = np.ravel_multi_index(tuple(lags.T), spans, mode="wrap")
    _, firsts, places = np.unique(numbers, return_index=True, return_inverse=True)
    return DistinctLags(lags[firsts], places)


@dataclass(frozen=True)
class Differences:
    """Half the variance of each is the sum of its ``weights`` times the variogram at its ``steps``."""

    steps: np.ndarray  # (differences, terms, axes): lags in grid steps
    weights: np.ndarray  # (differences, terms)

    @classmethod
    def increments(cls, lags: np.ndarray) -> Self:
        """X(h) - X(0), for each row h of ``lags``."""
        is_first = np.arange(_TERMS) == 0
        return cls(lags[:, None] * is_first[:, None], np.tile(is_first.astype(float), (len(lags), 1)))

    @classmethod
    def mixed(cls, a: np.ndarray, b: np.ndarray) -> Self:
        """X(a + b) - X(a) - X(b) + X(0), for each row of the lags ``a`` and ``b``."""
        return cls(np.stack([a, b, a + b, a - b], axis=1), np.tile([2.0, 2.0, -1.0, -1.0], (len(a), 1)))

    @classmethod
    def within(cls, shape: tuple[int, ...], *kinds: Self) -> Self:
        """Those of all ``kinds`` that fit in a grid of ``shape``."""
        steps = np.concatenate([kind.steps for kind in kinds])
        weights = np.concatenate([kind.weights for kind in kinds])
        fits = (np.abs(steps) < shape).all(axis=(1, 2))
        return cls(steps[fits], weights[fits])

    @classmethod
    def short(cls, shape: tuple[int, ...]) -> Self:
        """Increments over ``SHORT_STEPS`` along the axes and all diagonals, and the mixed differences."""
        dimension = len(shape)
        directions = [each for each in itertools.product((0, 1, -1), repeat=dimension) if each > (0,) * dimension]
        increments = cls.increments(np.multiply.outer(SHORT_STEPS, directions).reshape(-1, dimension))
        axes = np.eye(dimension, dtype=int)
        first, second = np.triu_indices(dimension, 1)
        return cls.within(shape, increments, cls.mixed(axes[first], axes[second]))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def lags(self) -> np.ndarray:
        """(lags, axes): where the variogram has to be known. The first is lag zero."""
        return self._distinct.lags

    @property
    def rounding(self) -> np.ndarray:
        """The error that rounding leaves in each of the ``half_variances``."""
        return ROUNDING * np.abs(self.weights).sum(axis=1)

    def half_variances(self, variogram: np.ndarray) -> np.ndarray:
        """(differences, ...), from a ``variogram`` at ``lags``: (lags, ...)."""
        return np.einsum("dt,dt...->d...", self.weights, variogram[self._distinct.places])

    def magnitudes(self, variogram: np.ndarray) -> np.ndarray:
        """What ``half_variances`` would be if no terms cancelled, for one variogram."""
        return np.abs(self.weights * variogram[self._distinct.places]).sum(axis=1)

    def relative_errors(self, variogram: np.ndarray, exact: np.ndarray) -> np.ndarray:
        """(differences, fields), from two variograms (lags, fields). A gap that rounding explains counts as none."""
        rounding = self.rounding[:, None]
        gaps = np.maximum(np.abs(self.half_variances(variogram - exact)) - rounding, 0)
        return gaps / np.maximum(np.abs(self.half_variances(exact)), rounding)

    @cached_property
    def _distinct(self) -> DistinctLags:
        steps = self.steps.reshape(-1, self.steps.shape[-1])
        lags, places = distinct_lags(np.vstack([np.zeros((1, steps.shape[1]), int), steps]))
        return DistinctLags(lags, places[1:].reshape(self.weights.shape))
