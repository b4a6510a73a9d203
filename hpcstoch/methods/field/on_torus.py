"""Fit the Gaussian fields by their spectrum on a torus, which serves every target whose correlation dies out on one."""

from dataclasses import replace

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.gaussian.fft.embedding import Embedding
from hpcstoch.gaussian.fft.sampler import FftSampler
from hpcstoch.gaussian.fft.slabs import Slabs
from hpcstoch.gaussian.fft.spectra import ValidSpectra
from hpcstoch.gaussian.fft.torus import Torus
from hpcstoch.io.store.tree import Tree, from_tree, to_tree
from hpcstoch.methods.field.fitted import Fitted, measure, short_lag_error
from hpcstoch.methods.field.misfit import CorrelationMap, Misfit
from hpcstoch.methods.field.options import FieldOptions
from hpcstoch.methods.field.rational import solve_rational
from hpcstoch.methods.field.solvers import Solution, solve_by_gradient, solve_by_itam

_SOLVERS = {"gradient": solve_by_gradient, "itam": solve_by_itam, "rational": solve_rational}


def solve_on_torus(
    label: str,
    distortion: CorrelationMap,
    embedding: Embedding,
    *,
    shape: tuple[int, ...],
    options: FieldOptions,
    context: FitContext,
) -> Solution:
    """The Gaussian spectra for one map, as a stage of this ``label`` that a resumed fit does not repeat. Collective."""

    def solve() -> Tree:
        misfit = Misfit(distortion, embedding, shape)
        return to_tree(_SOLVERS[options.solver](f"search-{label}", misfit, options.max_iterations, context))

    return from_tree(Solution, context.stage(f"spectrum-{label}", solve))


def first_error(distortion: CorrelationMap, embedding: Embedding, shape: tuple[int, ...]) -> float:
    """That of the spectrum from which the solvers start. It tells whether the torus is large enough. Collective."""
    gaussian = embedding.slabs.correlation(Misfit(distortion, embedding, shape).first_spectrum())
    return short_lag_error(distortion, gaussian, embedding, shape)


def fitted_on_torus(
    solution: Solution, distortion: CorrelationMap, embedding: Embedding, shape: tuple[int, ...]
) -> Fitted:
    """Make the sampler, and find the correlation that it really has. Collective."""
    slabs = embedding.slabs
    spectrum = slabs.spectrum_part(solution.spectrum)

    def sampler() -> FftSampler:
        return FftSampler(shape, slabs.torus, slabs.whole_spectrum(ValidSpectra(slabs).square_root(spectrum)))

    if embedding.compact:
        # A moving average does not wrap around as the solver's torus did, so its error is a little different.
        average = sampler().as_moving_average()
        target = _padded_with_zeros(embedding, average.torus)
        gaussian = target.slabs.lags.part(average.torus.correlation(average.spectrum()))
        fitted = measure(lambda: average, distortion, gaussian, target, shape)
    else:
        gaussian = slabs.correlation(spectrum)
        short_lags = short_lag_error(distortion, gaussian, embedding, shape)
        fitted = Fitted(sampler, gaussian, embedding, solution.error_percent, short_lags)
    return replace(fitted, iterations=solution.iterations, converged=solution.converged, parameters=solution.parameters)


def _padded_with_zeros(embedding: Embedding, torus: Torus) -> Embedding:
    """The correlation of a process on a longer ``torus``, which is not mirrored. Collective."""
    lags = np.arange(embedding.torus.points // 2)
    ahead = embedding.at(lags[:, None])
    padded = np.zeros((torus.points, *ahead.shape[1:]))
    padded[-lags] = ahead.swapaxes(1, 2)
    padded[lags] = ahead
    slabs = Slabs(torus, padded[0].size, embedding.slabs.team)
    return replace(embedding, slabs=slabs, correlation=slabs.lags.part(padded))
