"""Contrasts: differences between a few points of a grid, whose variances tell how the field varies at each scale."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from hpcstoch.gaussian.differences import SHORT_STEPS, distinct_lags
from hpcstoch.parallel.team import Team

#: Gives a correlation at (lags, axes) whole steps: (lags, components, components), or (lags, independent fields).
AtLags = Callable[[np.ndarray], np.ndarray]
#: The same at all the combinations of some steps along each axis, of which the last changes fastest.
OnLattice = Callable[[list[np.ndarray]], np.ndarray]

#: A contrast has so many terms at most. Those that it lacks have the weight 0.
_TERMS = 4
#: It is measured at about so many places in a realization, which give its variance to 4% if they are independent.
_PLACES = 1024
_LEAST_VARIANCE = 1e-14  # below this, that of a contrast is rounding


@dataclass(frozen=True)
class Correlations:
    """All that the checks need to know of a fit: functions of any lags within the grid, for the checked components.

    The first three are collective.
    """

    gaussian: AtLags  # of the Gaussian fields, as the sampler really has it
    fitted: AtLags  # of their map to the law
    target: AtLags  # as the job states it
    dependence: OnLattice  # as ``gaussian``, but of several independent fields it has the ``strongest`` alone


class Term(NamedTuple):
    weight: int
    component: int
    offset: np.ndarray  # (axes,), in steps


@dataclass(frozen=True)
class Contrasts:
    """Each is a sum of weights times components at offsets. A model stores these fields, with a row for each."""

    names: tuple[str, ...]
    is_short: np.ndarray  # whether it is within one component, and over a few steps
    weights: np.ndarray  # (contrasts, terms)
    components: np.ndarray  # (contrasts, terms)
    offsets: np.ndarray  # (contrasts, terms, axes), none of them negative
    strides: np.ndarray  # (contrasts, axes): between the places where it is measured
    target: np.ndarray  # its variance for standardized components, as the job states it
    fitted: np.ndarray  # and as the model has it
    #: (contrasts, layers, terms, terms): the correlation of the scores at the terms. A joint law has a layer for each
    #: of its independent fields, and a translation has one.
    gaussian: np.ndarray
    #: (contrasts, 2): of its mean square in the scores of one realization; see ``scatter_deviation``.
    freedom: np.ndarray
    trials: np.ndarray  # any function of it is known from one realization as well as from so many independent values

    def __len__(self) -> int:
        return len(self.names)

    @property
    def score_variances(self) -> np.ndarray:
        return np.einsum("ks,klst,kt->kl", self.weights, self.gaussian, self.weights).mean(axis=1)

    def terms(self, index: int, shape: tuple[int, ...]) -> Iterator[tuple[float, int, tuple[slice, ...]]]:
        """The weight, the component and the places on a grid of ``shape`` of each term of one contrast."""
        offsets = self.offsets[index]
        room = shape - offsets.max(axis=0)
        for weight, component, offset in zip(self.weights[index], self.components[index], offsets, strict=True):
            if weight:
                yield weight, component, tuple(map(slice, offset, offset + room, self.strides[index]))


class _Contrast(NamedTuple):
    name: str
    terms: list[Term]
    is_short: bool = False


def plan_contrasts(
    shape: tuple[int, ...],
    correlations: Correlations,
    *,
    components: int,
    ranges: list[int],
    is_translation: bool,
    team: Team,
) -> Contrasts:
    """``ranges`` are the steps along each axis at which the correlation has fallen to about a half. Collective."""
    candidates = list(_candidates(len(shape), components, ranges))
    weights, term_components, offsets = _as_arrays(candidates)
    fits = (offsets < shape).all(axis=(1, 2))
    chosen = [candidates[index] for index in np.flatnonzero(fits)]
    weights = weights[fits]
    term_components = term_components[fits]
    offsets = offsets[fits]
    lags, lag_number = distinct_lags((offsets[:, :, None] - offsets[:, None]).reshape(-1, len(shape)))
    lag_number = lag_number.reshape(len(chosen), _TERMS, _TERMS)
    entries = (lag_number, term_components[:, :, None], term_components[:, None])

    def variances(correlation: AtLags) -> np.ndarray:
        return np.einsum("ks,kst,kt->k", weights, correlation(lags)[entries], weights)

    at_lags = correlations.gaussian(lags)
    layers = _as_matrices(at_lags)[entries][:, None] if is_translation else np.moveaxis(at_lags[lag_number], -1, 1)

    by_offsets: dict[bytes, list[int]] = {}  # Components share a lattice.
    for index, each in enumerate(offsets):
        by_offsets.setdefault(each.tobytes(), []).append(index)
    groups = list(by_offsets.values())

    def on_one_lattice(group: int) -> tuple[np.ndarray, float, list[tuple[float, float]]]:
        members = groups[group]
        lattice = _Lattice(shape, offsets[members[0]], correlations.dependence)
        freedom = [lattice.freedom(weights[k], term_components[k]) if is_translation else (1.0, 1.0) for k in members]
        return lattice.strides, lattice.trials, freedom

    strides = np.empty((len(chosen), len(shape)), int)
    trials = np.empty(len(chosen))
    freedom = np.empty((len(chosen), 2))
    for members, found in zip(groups, team.map(on_one_lattice, len(groups)), strict=True):
        strides[members], trials[members], freedom[members] = found
    return Contrasts(
        names=tuple(each.name for each in chosen),
        is_short=np.array([each.is_short for each in chosen]),
        weights=weights,
        components=term_components,
        offsets=offsets,
        strides=strides,
        target=variances(correlations.target),
        fitted=variances(correlations.fitted),
        gaussian=np.ascontiguousarray(layers),
        freedom=freedom,
        trials=trials,
    )


def lattice_lags(counts: np.ndarray, strides: Iterable[int]) -> tuple[list[np.ndarray], np.ndarray]:
    """The lags between ``counts`` places along each axis, and the share of places with a partner at each of all."""
    apart = [np.arange(1 - count, count) for count in counts]
    shares = reduce(np.multiply.outer, [1 - np.abs(each) / count for each, count in zip(apart, counts, strict=True)])
    return [each * stride for each, stride in zip(apart, strides, strict=True)], shares.ravel()


def strongest(gaussian: np.ndarray) -> np.ndarray:
    """For each lag, the most that any function of a field correlates with itself (Gebelein's inequality)."""
    by_field = gaussian.T if gaussian.ndim == 2 else np.einsum("lii->il", gaussian)
    return np.abs(by_field, order="C").max(axis=0)


def variogram_name(lag: np.ndarray, component: int | None = None) -> str:
    owner = "" if component is None else f" of component {component}"
    steps = lag[0] if len(lag) == 1 else tuple(lag.tolist())
    return f"the variogram{owner} at lag {steps}"


def _candidates(dimension: int, components: int, ranges: list[int]) -> Iterator[_Contrast]:
    origin = np.zeros(dimension, int)
    axes = np.eye(dimension, dtype=int)
    planes = list(itertools.combinations(range(dimension), 2))
    # Both diagonals of a plane are needed to tell a tilted field from its mirror image.
    directions = [*axes, *(axes[a] + sign * axes[b] for a, b in planes for sign in (1, -1))]
    short_lags = [steps * direction for steps in SHORT_STEPS for direction in directions]
    long_lags = [lag for lag in np.multiply(directions, ranges) if not (lag == short_lags).all(axis=1).any()]

    for k in range(components):
        owner = f" of component {k}" if components > 1 else ""
        here = Term(-1, k, origin)
        yield _Contrast(f"the variance{owner}", [here])
        for number, lag in enumerate([*short_lags, *long_lags]):
            name = variogram_name(lag, k if components > 1 else None)
            yield _Contrast(name, [here, Term(1, k, lag)], is_short=number < len(short_lags))
        for a, b in planes:
            corners = [here, Term(1, k, axes[a]), Term(1, k, axes[b]), Term(-1, k, axes[a] + axes[b])]
            yield _Contrast(f"the variance of the mixed {'xyz'[a]}{'xyz'[b]} difference{owner}", corners, is_short=True)

    for k in range(1, components):
        for lead in (0, ranges[0], -ranges[0]):
            name = f"the variance of component {k} at lag {lead} less component {k - 1}"
            yield _Contrast(name, [Term(-1, k - 1, origin), Term(1, k, lead * axes[0])])


def _as_arrays(contrasts: list[_Contrast]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, components and offsets, with a row for each contrast and the full number of terms."""
    padded = [each.terms + [each.terms[0]._replace(weight=0)] * (_TERMS - len(each.terms)) for each in contrasts]
    weights = np.array([[term.weight for term in terms] for terms in padded], float)
    components = np.array([[term.component for term in terms] for terms in padded])
    offsets = np.array([[term.offset for term in terms] for terms in padded])
    return weights, components, offsets - offsets.min(axis=1, keepdims=True)


class _Lattice:
    """The places where a contrast with the given offsets is measured, and how much they tell."""

    def __init__(self, shape: tuple[int, ...], offsets: np.ndarray, dependence: OnLattice) -> None:
        room = shape - offsets.max(axis=0)
        self.strides = _strides(room)
        counts = np.ceil(room / self.strides).astype(int)
        self.places = math.prod(counts.tolist())
        apart, self._pair_shares = lattice_lags(counts, self.strides)
        self._origin = int(self._pair_shares.argmax())

        # Only a component's correlation with itself and with the next is needed, so matrices are cut down to those.
        self._offsets = offsets
        self._bands = {}
        # No function of the terms at two places correlates much more than the terms do.
        bound = np.zeros(len(self._pair_shares))
        for lag in distinct_lags((offsets[:, None] - offsets).reshape(-1, len(shape))).lags:
            correlation = dependence([steps + shift for steps, shift in zip(apart, lag, strict=True)])
            self._bands[lag.tobytes()] = _bands(correlation)
            bound = np.maximum(bound, strongest(correlation))
        self.trials = max(self.places / (2 * float(self._pair_shares @ bound)), 1.0)

    def freedom(self, weights: np.ndarray, components: np.ndarray) -> tuple[float, float]:
        """From the sum of the squared eigenvalues of the contrast's correlation matrix, and a bound of the largest."""
        covariance = np.zeros(len(self._pair_shares))
        for s, t in itertools.product(np.flatnonzero(weights), repeat=2):
            bands = self._bands[(self._offsets[s] - self._offsets[t]).tobytes()]
            band = bands[components[t] - components[s]]
            covariance += weights[s] * weights[t] * band[:, min(components[s], components[t])]
        if covariance[self._origin] < _LEAST_VARIANCE:
            return 1.0, 1.0
        correlation = covariance / covariance[self._origin]
        lower = max(self.places / float(self._pair_shares @ correlation**2), 1.0)
        return lower, max(self.places / float(np.abs(correlation).sum()), math.sqrt(lower))


def _strides(room: np.ndarray) -> np.ndarray:
    """Those that leave about ``_PLACES`` places, as evenly shared among the axes as their room allows."""
    strides = np.ones(len(room), int)
    places_left = float(_PLACES)
    for done, axis in enumerate(np.argsort(room)):
        strides[axis] = max(round(room[axis] / places_left ** (1 / (len(room) - done))), 1)
        places_left /= math.ceil(room[axis] / strides[axis])
    return strides


def _as_matrices(correlation: np.ndarray) -> np.ndarray:
    """A single field is held as (lags, 1), like independent ones."""
    return correlation if correlation.ndim == 3 else correlation[:, :, None]


def _bands(correlation: np.ndarray) -> dict[int, np.ndarray]:
    """The diagonal of each matrix and those beside it, by their distance from it: (lags, entries)."""
    if correlation.ndim == 2:
        return {0: correlation}
    return {distance: correlation.diagonal(distance, 1, 2).copy() for distance in (-1, 0, 1)}
