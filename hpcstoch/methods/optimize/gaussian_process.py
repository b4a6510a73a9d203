"""Regression by a Gaussian process: a squared-exponential kernel with a length for each variable, and white noise.

The formulas are those of Rasmussen and Williams (2006), chapters 2 and 5. SciPy is imported where it is used, since
reading a result file needs none of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from hpcstoch.parallel.team import Team

#: The work grows with the cube of the runs, and the memory with their square.
MOST_RUNS = 2000
MOST_VARIABLES = 50
#: So many runs settle a few lengths well enough, at a 64th of the work for 2,000.
TUNING_RUNS = 500

_RUNS_PER_PARAMETER = 4  # with fewer, the likelihood fits the noise, and left-out runs do not show it
_TILE = 128  # query points whose correlations with all runs are held at once

# Lengths are in standard deviations, and the noise is a share of the signal's variance.
_LENGTHS = (0.01, 1000.0)
_MOST_NOISE = 1000.0
_LEAST_NOISE_PER_RUN = 1e-14  # keeps the matrix positive definite in spite of rounding
_STARTING_LENGTHS = (0.1, 0.3, 1.0, 3.0)  # times the root of the number of variables
_STARTING_NOISES = (1e-4, 0.03, 1.0)
_TUNING_OPTIONS = {"maxiter": 60, "maxfun": 80, "ftol": 1e-7, "gtol": 1e-5}
_LOSS_OF_A_FAILURE = 1e3  # far above that of any matrix that can be factored, and finite for the line search
_NEGLIGIBLE_VARIANCE = 1e-6  # of the largest
_SMALLEST_EXPONENT = -100.0  # so that no product of correlations is subnormal, which is slow


@dataclass(frozen=True)
class Process:
    """The parameters of a Gaussian process. Its variance does not change its mean, and is left out."""

    stored_as: ClassVar[str] = "gaussian-process"
    estimator: ClassVar[str] = "gaussian-process"

    bandwidth: np.ndarray  # (variables,): the kernel's lengths, in standard deviations
    noise: float  # its variance over that of the signal


def fewest_runs(variables: int) -> int:
    return _RUNS_PER_PARAMETER * (variables + 2)


def suits(runs: int, variables: int) -> bool:
    """Whether a process is offered for so many distinct runs."""
    return variables <= MOST_VARIABLES and fewest_runs(variables) <= runs <= MOST_RUNS


def correlations(left: np.ndarray, right: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The kernel (left, right). Distances come from differences, since a process without noise needs all digits."""
    from scipy.spatial.distance import cdist

    exponents = cdist(left / lengths, right / lengths, "sqeuclidean")
    exponents *= -0.5
    return np.exp(np.maximum(exponents, _SMALLEST_EXPONENT, out=exponents), out=exponents)


def tune(points: np.ndarray, values: np.ndarray) -> Process:
    """The likeliest process for standardized ``values`` (runs,) at ``points``, which are in random order."""
    from scipy.optimize import minimize

    runs, variables = points.shape
    likelihood = Likelihood(points[:TUNING_RUNS], values[:TUNING_RUNS])
    if not likelihood.values.any():
        return Process(np.full(variables, _LENGTHS[1]), _MOST_NOISE)
    starts = [
        np.log([*np.full(variables, length * np.sqrt(variables)), noise])
        for length in _STARTING_LENGTHS
        for noise in _STARTING_NOISES
    ]
    bounds = np.log([*[_LENGTHS] * variables, (_LEAST_NOISE_PER_RUN * runs, _MOST_NOISE)])
    start = min(starts, key=likelihood.loss)
    found = minimize(likelihood.with_gradient, start, jac=True, bounds=bounds, options=_TUNING_OPTIONS)
    return Process(np.exp(found.x[:-1]), float(np.exp(found.x[-1])))


class _Solved(NamedTuple):
    loss: float
    kernel: np.ndarray
    factor: np.ndarray
    weights: np.ndarray


class Likelihood:
    """The negative log likelihood for each run, at the likeliest variance and less a constant.

    Its argument holds the logarithms of the lengths and then that of the noise.
    """

    def __init__(self, points: np.ndarray, values: np.ndarray) -> None:
        self.points = points
        self.values = values

    def loss(self, logarithms: np.ndarray) -> float:
        solved = self._solve(logarithms)
        return _LOSS_OF_A_FAILURE if solved is None else solved.loss

    def with_gradient(self, logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        solved = self._solve(logarithms)
        if solved is None:
            return _LOSS_OF_A_FAILURE, np.zeros(len(logarithms))
        weights = solved.weights
        # The derivative of the loss by each entry of the covariance matrix.
        slopes = _inverse(solved.factor) / (2 * len(weights)) - np.outer(weights / (2 * self.values @ weights), weights)
        by_noise = np.exp(logarithms[-1]) * slopes.trace()
        slopes *= solved.kernel
        scaled = self.points / np.exp(logarithms[:-1])
        by_lengths = 2 * (slopes.sum(axis=1) @ scaled**2 - ((slopes @ scaled) * scaled).sum(axis=0))
        return solved.loss, np.append(by_lengths, by_noise)

    def _solve(self, logarithms: np.ndarray) -> _Solved | None:
        from scipy.linalg import cho_solve

        kernel = correlations(self.points, self.points, np.exp(logarithms[:-1]))
        try:
            factor = _factor(kernel, np.exp(logarithms[-1]))
        except np.linalg.LinAlgError:
            return None
        weights = cho_solve((factor, True), self.values, check_finite=False)
        loss = 0.5 * np.log(self.values @ weights) + np.log(factor.diagonal()).mean()
        return _Solved(float(loss), kernel, factor, weights)


def _factor(kernel: np.ndarray, noise: float) -> np.ndarray:
    from scipy.linalg import cholesky

    covariance = kernel.copy().T  # in LAPACK's order
    covariance[np.diag_indices_from(covariance)] += noise
    return cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)


def _inverse(factor: np.ndarray) -> np.ndarray:
    from scipy.linalg.lapack import dpotri

    lower = dpotri(factor, lower=True)[0]
    inverse = lower + lower.T
    inverse[np.diag_indices_from(inverse)] /= 2
    return inverse


class ProcessFit:
    """The mean of ``process`` given ``values`` (runs,) at ``points``. The runs of each of ``groups`` count once."""

    #: Residuals are no guide to the bias of a process: where there is no noise, it passes through the runs.
    has_smoothing_bias = False

    def __init__(self, process: Process, points: np.ndarray, values: np.ndarray, groups: np.ndarray) -> None:
        from scipy.linalg import cho_solve

        _, self._kept, self._place_of_run = np.unique(groups, return_index=True, return_inverse=True)
        self._lengths = process.bandwidth
        self._noise = process.noise
        self._points = points[self._kept]
        self._values = values[self._kept]
        self._factor = _factor(correlations(self._points, self._points, self._lengths), process.noise)
        self._weights = cho_solve((self._factor, True), self._values, check_finite=False)
        self.query_cost = 1e-9 * len(self._points) * (8 + points.shape[1])

    def means(self, queries: np.ndarray, team: Team) -> np.ndarray:
        def estimate(start: int, stop: int) -> np.ndarray:
            return correlations(queries[start:stop], self._points, self._lengths) @ self._weights[:, None]

        return team.rows(estimate, np.empty((len(queries), 1)), _TILE)

    def left_out(self, centres: np.ndarray, team: Team) -> np.ndarray:
        return self._left_out[self._place_of_run[: len(centres)], None]

    @cached_property
    def _left_out(self) -> np.ndarray:
        return self._values - self._weights / _inverse(self._factor).diagonal()

    def influence(self, queries: np.ndarray) -> np.ndarray:
        from scipy.linalg import cho_solve

        shares = np.zeros((len(queries), len(self._place_of_run)))
        with_runs = correlations(queries, self._points, self._lengths)
        shares[:, self._kept] = cho_solve((self._factor, True), with_runs.T, check_finite=False).T
        return shares

    def unseen_variances(self, queries: np.ndarray) -> np.ndarray:
        """The variances (queries,) of ``unseen_errors``."""
        explained, shares = self._explained(queries)
        left = 1 - np.square(explained).sum(axis=0) - self._noise * np.square(shares).sum(axis=0)
        return self._signal_variance * left.clip(0)

    def unseen_errors(self, queries: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Draws (count, queries) of the errors that would remain without noise, since the runs lie apart.

        Their covariance is that of the process given the runs, less the part that the noise in the runs causes.
        """
        from scipy.linalg.lapack import dpstrf

        explained, shares = self._explained(queries)
        covariance = correlations(queries, queries, self._lengths) - explained.T @ explained
        covariance -= self._noise * (shares.T @ shares)
        negligible = max(_NEGLIGIBLE_VARIANCE * covariance.diagonal().max(), _LEAST_NOISE_PER_RUN)
        factor, pivots, rank, _ = dpstrf(covariance, tol=negligible, lower=True)
        deviation = np.sqrt(self._signal_variance)
        errors = np.empty((count, len(queries)))
        errors[:, pivots - 1] = deviation * random.standard_normal((rank, count)).T @ np.tril(factor[:, :rank]).T
        return errors

    @property
    def _signal_variance(self) -> float:
        """The likeliest."""
        return float(self._values @ self._weights / len(self._values))

    def _explained(self, queries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The queries' correlations with the whitened runs, and the runs' shares in their means: (runs, queries)."""
        from scipy.linalg import solve_triangular

        explained = solve_triangular(self._factor, correlations(self._points, queries, self._lengths), lower=True)
        return explained, solve_triangular(self._factor, explained, lower=True, trans="T")
