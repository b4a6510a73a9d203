"""The scores at the places of measurements, as a linear function of a sampler's scores and of further normals.

A site between the points is regressed on the points and on the earlier sites that the target ties it to most. So the
sampler needs to know nothing of the measurements, and any sampler will do.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve_triangular

from hpcstoch.core.context import FitContext
from hpcstoch.gaussian.conditioning.domain import Domain, Spots
from hpcstoch.gaussian.conditioning.placing import Placed
from hpcstoch.gaussian.distortion.hermite import Distortion
from hpcstoch.gaussian.distortion.inverse_table import TabulatedInverse
from hpcstoch.inputs.marginals.pointwise import Marginals

_CANDIDATES = 2048  # the nearest points or sites, among which the most correlated are chosen
_NEIGHBOURS = 160  # values of the field
#: Near points do not screen far ones under a nugget, so this share of the neighbours is spread over all candidates.
_SPREAD_SHARE = 0.4
_EARLIER_SITES = 32
_MOST_COUPLED_COMPONENTS = 8  # among more, a site is regressed only on its own
#: Tried in turn: the share of xi in the correlation, and a ridge that keeps the weights of a smooth kernel from
#: magnifying the errors of the sampler, which are larger if it had to be repaired itself.
_REPAIRS = ((0.0, 1e-7), (0.0, 1e-4), (0.25, 1e-4), (0.5, 1e-4), (1.0, 1e-4))


@dataclass(frozen=True)
class Sites:
    """Plain data. Rows are filled up with weights of 0."""

    score_count: int  # of the sampler
    neighbours: np.ndarray  # (sites, any): numbers of the sampler's scores
    weights: np.ndarray
    earlier: np.ndarray  # (sites, any): numbers of sites
    earlier_weights: np.ndarray
    own_weight: np.ndarray  # (sites,): of a normal that each site between the points has for itself

    @property
    def latent_size(self) -> int:
        return len(self._between)

    def read(self, scores: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """(rows, sites), from ``scores``, (rows, score_count), and ``normals``, (rows, latent_size)."""
        direct = self._of_scores @ scores[:, self._used].T
        direct[self._between] += self.own_weight[self._between, None] * normals.T
        return spsolve_triangular(self._chain, direct, lower=True).T

    def transposed(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the scores and of the normals, in sums with these ``weights``, (rows, sites)."""
        direct = spsolve_triangular(self._chain.T, weights.T, lower=False)
        of_scores = np.zeros((len(weights), self.score_count))
        of_scores[:, self._used] = (self._of_scores.T @ direct).T
        return of_scores, (self.own_weight[:, None] * direct)[self._between].T

    @cached_property
    def _between(self) -> np.ndarray:
        return np.flatnonzero(self.own_weight)

    @cached_property
    def _used(self) -> np.ndarray:
        return np.unique(self.neighbours)

    @cached_property
    def _of_scores(self) -> Any:
        return _matrix(np.searchsorted(self._used, self.neighbours), self.weights, len(self._used))

    @cached_property
    def _chain(self) -> Any:
        count = len(self.earlier)
        return sparse.csr_array(sparse.identity(count) - _matrix(self.earlier, self.earlier_weights, count))


def _matrix(columns: np.ndarray, weights: np.ndarray, width: int) -> Any:
    rows, slots = np.nonzero(weights)
    indices = (rows.astype(np.int32), columns[rows, slots].astype(np.int32))
    return sparse.csr_array((weights[rows, slots], indices), shape=(len(columns), width))


class _Row(NamedTuple):
    neighbours: np.ndarray
    weights: np.ndarray
    earlier: np.ndarray = np.empty(0, int)
    earlier_weights: np.ndarray = np.empty(0)
    own_weight: float = 0.0


@dataclass(frozen=True)
class SiteFit:
    placed: Placed
    domain: Domain
    marginals: Marginals  # whose distortion the sampler allows for: of each value, or of each component
    scored: np.ndarray | None  # as ``Domain.scored_values``
    score_count: int
    context: FitContext

    def sites(self) -> Sites:
        """Collective."""
        count = len(self.placed.value)
        team = self.context.team
        inverse = None if self.placed.on_point.all() else TabulatedInverse(Distortion.of(self.marginals.maps, team))

        def row(site: int) -> _Row:
            if inverse is None or self.placed.on_point[site]:
                return _Row(self._score_numbers(self.placed.value[[site]]), np.ones(1))
            self.context.progress(f"tying the measurements to the points around them: {site / count:.0%}")
            return self._regression(site, inverse)

        rows = team.map(row, count)
        *ragged, own_weight = zip(*rows, strict=True)
        neighbours, weights, earlier, earlier_weights = map(_filled_up, ragged)
        return Sites(self.score_count, neighbours, weights, earlier, earlier_weights, np.array(own_weight))

    def _regression(self, site: int, inverse: TabulatedInverse) -> _Row:
        values = self._neighbours(site)
        earlier = self._earlier(site)
        points, component = np.divmod(values, self.domain.components)
        sites = self.placed[np.append(earlier, site)]
        spots = Spots(
            np.vstack([self.domain.coordinates(points), sites.spots.places]),
            np.append(component, sites.spots.component),
            np.append(points, sites.spots.point),
        )
        laws = self.marginals.law[np.append(values, sites.value) % len(self.marginals)]
        xi = self.domain.correlation(spots, spots)
        xi = (xi + xi.T) / 2
        np.fill_diagonal(xi, 0.0)  # rho is known there, so spare it the quadrature that xi = 1 may need
        factor = _valid_factor(inverse(xi, laws, laws), xi)
        weights = linalg.solve_triangular(factor[:-1, :-1], factor[-1, :-1], trans="T", lower=True)
        own_variance = max(1 - factor[-1, :-1] @ factor[-1, :-1], 0.0)
        of_values, of_earlier = np.split(weights, [len(values)])
        return _Row(self._score_numbers(values), of_values, earlier, of_earlier, float(np.sqrt(own_variance)))

    def _neighbours(self, site: int) -> np.ndarray:
        """The numbers of the values that it is regressed on."""
        count = self.domain.components
        own = self.placed.spots.component[site]
        components = np.arange(count) if count <= _MOST_COUPLED_COMPONENTS else np.array([own])
        points = self.domain.nearest(self.placed.spots.places[site], _CANDIDATES)
        _, distinct = np.unique(self.domain.coordinates(points), axis=0, return_index=True)
        points = points[np.sort(distinct)]
        chosen = self._most_correlated(site, self.domain.coordinates(points), points, _NEIGHBOURS // len(components))
        values = (points[chosen, None] * count + components).ravel()
        return values if self.scored is None else values[self.scored[self._score_numbers(values)] == values]

    def _earlier(self, site: int) -> np.ndarray:
        places, component, between = self.placed.spots
        is_coupled = (component == component[site]) | (self.domain.components <= _MOST_COUPLED_COMPONENTS)
        candidates = np.flatnonzero((~self.placed.on_point & is_coupled)[:site])
        if not len(candidates):
            return candidates
        distances = np.linalg.norm(places[candidates] - places[site], axis=1)
        candidates = candidates[np.argsort(distances, kind="stable")[:_CANDIDATES]]
        return candidates[self._most_correlated(site, places[candidates], between[candidates], _EARLIER_SITES)]

    def _most_correlated(self, site: int, places: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
        own = self.placed[np.array([site])].spots
        (correlation,) = self.domain.correlation(own, Spots(places, np.repeat(own.component, len(places)), points))
        order = np.argsort(-np.abs(correlation), kind="stable")
        if len(order) <= count:
            return order
        spread = int(_SPREAD_SHARE * count)
        leading = np.arange(count - spread)
        scattered = np.geomspace(count - spread, len(order) - 1, spread).astype(int)
        return order[np.union1d(leading, scattered)]

    def _score_numbers(self, values: np.ndarray) -> np.ndarray:
        if self.scored is None:
            return values
        return np.minimum(np.searchsorted(self.scored, values), len(self.scored) - 1)


def _valid_factor(rho: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The Cholesky factor of rho. Both have a diagonal of 0, which stands for 1.

    Where the laws do not allow the target, rho is indefinite. It is then moved towards xi, which is as smooth. A ridge
    that repairs it would instead make exact measurements count as noisy.
    """
    identity = np.eye(len(rho))
    for share, ridge in _REPAIRS:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(rho + share * (xi - rho) + (1 + ridge) * identity)
    shortfall = -np.linalg.eigvalsh(xi + identity)[0]
    return np.linalg.cholesky(xi + (1 + 2 * shortfall) * identity)


def _filled_up(rows: tuple[np.ndarray, ...]) -> np.ndarray:
    width = max(1, *map(len, rows))
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])
