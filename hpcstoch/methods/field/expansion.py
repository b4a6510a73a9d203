"""The series in Hermite polynomials of a map from independent normal scores, and the correlation that it gives.

If the scores at two points have the correlations rho_1, rho_2, ..., the covariance of the mapped values is a polynomial
in these: the term with the degrees (a1, a2, ...) adds its coefficients' product times rho_1^a1 rho_2^a2 ...
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from hpcstoch.errors import InputError
from hpcstoch.jit import REORDER, kernel
from hpcstoch.parallel.team import Team


class SeriesSize(NamedTuple):
    """How finely a map is expanded. An order is the greatest total degree of the terms."""

    nodes: int  # of the Gauss-Hermite rule, on each axis
    usual_order: int
    highest_order: int  # about half the nodes, beyond which the rule no longer resolves the terms


#: By the number of scores. The tensor rule has nodes ** scores points, which these keep to a million or so.
SIZES = {
    1: SeriesSize(nodes=160, usual_order=40, highest_order=80),
    2: SeriesSize(nodes=96, usual_order=24, highest_order=48),
    3: SeriesSize(nodes=40, usual_order=14, highest_order=20),
    4: SeriesSize(nodes=24, usual_order=10, highest_order=12),
    5: SeriesSize(nodes=14, usual_order=8, highest_order=9),
    6: SeriesSize(nodes=10, usual_order=6, highest_order=7),
}
#: The nodes that a rank maps at a time.
_NODES_PER_TASK = 2048
#: The points at which the series is summed together. There is an array of terms times so many.
_POINTS_PER_STEP = 256
#: The lags that go through the polynomial together: enough for vector instructions, and few enough for the cache.
_STRIP = 64
#: Degrees whose monomials are all below this are left out at those lags.
_NEGLIGIBLE_MONOMIAL = 1e-10
#: A component whose variance is below this share of its squared mean varies only by rounding.
_CONSTANT_VARIANCE = 1e-24
#: The Gaussian correlations, 0.001 apart, between which the first guess interpolates.
_GUESS_POINTS = 2001


class _Monomials(NamedTuple):
    """The polynomial from Gaussian correlations to mapped ones. Each monomial is an earlier one times a variable."""

    parents: np.ndarray  # (terms,): that earlier one
    variables: np.ndarray  # (terms,): that variable
    ends: np.ndarray  # (order + 1,): so many terms have each degree or less
    weights: np.ndarray  # (terms, components**2): what each adds to each entry of the correlation matrix


def _polynomials(x: np.ndarray, order: int) -> np.ndarray:
    """The orthonormal Hermite polynomials of degrees 0 to ``order``, on a new last axis."""
    norms = np.sqrt([float(math.factorial(degree)) for degree in range(order + 1)])
    return hermite_e.hermevander(x, order) / norms


@dataclass(frozen=True)
class Expansion:
    """X = sum of coefficients[t] H_powers[t](G), in orthonormal polynomials, in order of total degree.

    It is the ``misfit.CorrelationMap`` of a joint law. A model stores its fields.
    """

    powers: np.ndarray  # (terms, scores): the degree of each term in each score
    coefficients: np.ndarray  # (terms, components)
    covariance: np.ndarray  # (components, components): of the exact map

    @property
    def order(self) -> int:
        return int(self.powers[-1].sum())

    @property
    def mean(self) -> np.ndarray:
        return self.coefficients[0]

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    def remainder(self) -> np.ndarray:
        """The share of each variance that the series leaves out."""
        kept = np.sum((self.coefficients[1:] / self.std) ** 2, axis=0)
        return np.maximum(1 - kept, 0)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """The truncated series: (scores, points) to (components, points)."""
        out = np.empty((self.coefficients.shape[1], scores.shape[1]))
        for start in range(0, scores.shape[1], _POINTS_PER_STEP):
            points = slice(start, start + _POINTS_PER_STEP)
            factors = _polynomials(scores[:, points], self.order)
            terms = math.prod(factor.T[power] for factor, power in zip(factors, self.powers.T, strict=True))
            out[:, points] = self.coefficients.T @ terms
        return out

    def correlation(self, gaussian: np.ndarray) -> np.ndarray:
        """The Gaussian correlations, (lags, scores), to those of the series, (lags, components, components)."""
        count = self.coefficients.shape[1]
        return _sum_monomials(gaussian, *self._monomials).reshape(-1, count, count)

    def linearized(self, gaussian: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        def pull_back(residual: np.ndarray) -> np.ndarray:
            by_entry = np.ascontiguousarray(residual).reshape(len(residual), -1)
            return _monomial_gradient(gaussian, by_entry, *self._monomials)

        return self.correlation(gaussian), pull_back

    def first_guess(self, target: np.ndarray) -> np.ndarray:
        """One correlation for all scores, at which the traces agree."""
        traces, correlations = self._trace_curve
        common = np.interp(np.einsum("lii->l", target), traces, correlations)
        return self._for_all_scores(common)

    def _for_all_scores(self, correlations: np.ndarray) -> np.ndarray:
        return np.repeat(correlations[:, None], self.powers.shape[1], axis=1)

    @cached_property
    def _trace_curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Traces of the correlation matrix, and the common Gaussian correlations that give them, where both rise."""
        common = np.linspace(-1, 1, _GUESS_POINTS)
        traces = np.einsum("lii->l", self.correlation(self._for_all_scores(common)))
        last_fall = np.flatnonzero(np.diff(traces) <= 0).max(initial=-1)
        return traces[last_fall + 1 :], common[last_fall + 1 :]

    @cached_property
    def _monomials(self) -> _Monomials:
        term_with = {tuple(power): term for term, power in enumerate(self.powers.tolist())}
        variables = np.argmax(self.powers > 0, axis=1)
        lowered = self.powers - np.eye(self.powers.shape[1], dtype=int)[variables]
        scaled = self.coefficients / self.std
        return _Monomials(
            parents=np.array([term_with.get(tuple(power), 0) for power in lowered.tolist()]),
            variables=variables,
            ends=np.cumsum(np.bincount(self.powers.sum(axis=1))),
            weights=(scaled[:, :, None] * scaled[:, None, :]).reshape(len(scaled), -1),
        )


def expand(function: Callable[[np.ndarray], np.ndarray], scores: int, order: int | None, team: Team) -> Expansion:
    """The series of ``function``, from (scores, points) to (components, points), by quadrature. Collective."""
    size = SIZES[scores]
    order = order or size.usual_order
    nodes, weights = hermite_e.hermegauss(size.nodes)
    weights /= weights.sum()
    grid = (size.nodes,) * scores

    def at_nodes(start: int, stop: int) -> np.ndarray:
        places = np.array(np.unravel_index(np.arange(start, stop), grid))
        return function(nodes[places]).T

    components = at_nodes(0, 1).shape[1]
    values = team.rows(at_nodes, np.empty((math.prod(grid), components)), _NODES_PER_TASK)
    weights_by_axis = np.meshgrid(*[weights] * scores, indexing="ij", sparse=True)
    mass = math.prod(weights_by_axis, start=np.ones(grid)).ravel()
    mean = mass @ values
    centred = np.subtract(values.T, mean[:, None], order="C")
    covariance = (centred * mass) @ centred.T
    constant = np.flatnonzero(np.diag(covariance) <= _CONSTANT_VARIANCE * mean**2)
    if constant.size:
        raise InputError(f"map: component {constant[0]} is constant. Each must depend on at least one of the uniforms.")

    # The rule and the polynomials are both products over the axes, so the projection takes one axis at a time.
    projector = _polynomials(nodes, order).T * weights
    tensor = values.reshape(*grid, components)
    for axis in range(scores):
        tensor = np.moveaxis(np.tensordot(projector, tensor, (1, axis)), 0, axis)
    powers = _powers(scores, order)
    return Expansion(powers, coefficients=tensor[tuple(powers.T)], covariance=covariance)


def _powers(scores: int, order: int) -> np.ndarray:
    """(terms, scores): all the ways to share out a total degree of 0 to ``order``."""
    # Within a total degree, those with more of the earlier scores come first.
    powers = np.zeros((1, 0), int)
    for _ in range(scores):
        degrees = np.arange(order, -1, -1)
        earlier, added = np.nonzero(powers.sum(axis=1, keepdims=True) + degrees <= order)
        powers = np.column_stack([powers[earlier], degrees[added]])
    return powers[np.argsort(powers.sum(axis=1), kind="stable")]


@kernel(fastmath=REORDER)
def _fill_monomials(
    strip: np.ndarray,
    parents: np.ndarray,
    variables: np.ndarray,
    ends: np.ndarray,
    points: np.ndarray,
    monomials: np.ndarray,
) -> int:
    """Set ``points`` to the transposed ``strip`` of lags, and the ``monomials`` (terms, lags) that matter there.

    Returns their number: the weights add up to at most 1, so high degrees vanish at most lags.
    """
    largest = 0.0
    for lag in range(len(strip)):
        for variable in range(len(points)):
            points[variable, lag] = strip[lag, variable]
            largest = max(largest, abs(strip[lag, variable]))
    degree = 1
    bound = largest
    while degree < len(ends) - 1 and bound > _NEGLIGIBLE_MONOMIAL:
        degree += 1
        bound *= largest
    monomials[0] = 1.0
    for term in range(1, ends[degree]):
        out = monomials[term]
        parent = monomials[parents[term]]
        factor = points[variables[term]]
        for lag in range(_STRIP):
            out[lag] = parent[lag] * factor[lag]
    return ends[degree]


@kernel(fastmath=REORDER)
def _sum_monomials(
    gaussian: np.ndarray, parents: np.ndarray, variables: np.ndarray, ends: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(lags, entries): the polynomial that the fields of ``_Monomials`` describe, at each row of ``gaussian``."""
    out = np.empty((len(gaussian), weights.shape[1]))
    points = np.zeros((gaussian.shape[1], _STRIP))
    monomials = np.empty((len(parents), _STRIP))
    for first in range(0, len(gaussian), _STRIP):
        strip = gaussian[first : first + _STRIP]
        terms = _fill_monomials(strip, parents, variables, ends, points, monomials)
        sums = monomials[1:terms].T @ weights[1:terms]  # the mean is no part of a covariance
        for lag in range(len(strip)):
            for entry in range(out.shape[1]):
                out[first + lag, entry] = sums[lag, entry]
    return out


@kernel(fastmath=REORDER)
def _monomial_gradient(
    gaussian: np.ndarray,
    residual: np.ndarray,
    parents: np.ndarray,
    variables: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The gradient of ``sum(residual * _sum_monomials(gaussian, ...))``, by the chain rule from the last term back."""
    out = np.empty(gaussian.shape)
    points = np.zeros((gaussian.shape[1], _STRIP))
    monomials = np.empty((len(parents), _STRIP))
    for first in range(0, len(gaussian), _STRIP):
        strip = gaussian[first : first + _STRIP]
        terms = _fill_monomials(strip, parents, variables, ends, points, monomials)
        adjoints = weights[:terms] @ residual[first : first + _STRIP].T  # the derivatives by the monomials
        slopes = np.zeros(points.shape)  # and by the variables
        for term in range(terms - 1, 0, -1):
            adjoint = adjoints[term]
            parent = monomials[parents[term]]
            parent_adjoint = adjoints[parents[term]]
            factor = points[variables[term]]
            factor_slope = slopes[variables[term]]
            for lag in range(len(strip)):
                factor_slope[lag] += adjoint[lag] * parent[lag]
                parent_adjoint[lag] += adjoint[lag] * factor[lag]
        for lag in range(len(strip)):
            for variable in range(len(points)):
                out[first + lag, variable] = slopes[variable, lag]
    return out
