"""A Gaussian sampler that is offered for a target, and the errors that decide between several."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcstoch.gaussian.coherent.sampler import CoherentSampler
from hpcstoch.gaussian.differences import Differences
from hpcstoch.gaussian.fft.embedding import Embedding
from hpcstoch.gaussian.fft.sampler import FftSampler
from hpcstoch.gaussian.scales.sampler import ScalesSampler
from hpcstoch.methods.field.misfit import CorrelationMap, Misfit

#: Models of release 1 name no kind of sampler, and have the first.
FieldSampler = FftSampler | ScalesSampler | CoherentSampler

#: The relative error at short lags above which users are warned,
SHORT_LAG_LIMIT = 0.03
#: and the one above which the fit looks for a better sampler.
SHORT_LAG_GOAL = 0.01
#: The error over all lags, in percent, that is as bad as ``SHORT_LAG_LIMIT``.
_ALL_LAGS_LIMIT_PERCENT = 2.0


@dataclass(frozen=True)
class Fitted:
    """``gaussian`` is the correlation that the sampler has, in the slabs of the ``target`` of its map."""

    sampler: Callable[[], FieldSampler]  # collective. Only the one that is chosen has to be made.
    gaussian: np.ndarray
    target: Embedding
    error_percent: float
    short_lag_error: float  # the largest relative error among ``Differences.short``, over all components
    iterations: int = 0
    converged: bool = True
    parameters: np.ndarray | None = None  # of a rational spectrum

    @property
    def shortfall(self) -> float:
        """The larger of its two errors, each as a share of its limit."""
        return max(self.short_lag_error / SHORT_LAG_LIMIT, self.error_percent / _ALL_LAGS_LIMIT_PERCENT)


def measure(
    sampler: Callable[[], FieldSampler],
    distortion: CorrelationMap,
    gaussian: np.ndarray,
    target: Embedding,
    shape: tuple[int, ...],
) -> Fitted:
    """The errors of a sampler that has the correlation ``gaussian``, in the slabs of ``target``. Collective."""
    error_percent = Misfit(distortion, target, shape).error_percent(gaussian)
    short_lags = short_lag_error(distortion, gaussian, target, shape)
    return Fitted(sampler, gaussian, target, error_percent, short_lags)


def variograms(correlation: np.ndarray) -> np.ndarray:
    """(lags, components), from correlation matrices of which the first is at lag zero."""
    autocorrelations = np.einsum("lii->li", correlation)
    return autocorrelations[0] - autocorrelations


def short_lag_error(
    distortion: CorrelationMap, gaussian: np.ndarray, target: Embedding, shape: tuple[int, ...]
) -> float:
    """From the Gaussian correlation in the slabs of ``target``. Collective."""
    differences = Differences.short(shape)
    mapped = distortion.correlation(target.slabs.at(gaussian, differences.lags))
    errors = differences.relative_errors(variograms(mapped), variograms(target.at(differences.lags)))
    return float(errors.max())
