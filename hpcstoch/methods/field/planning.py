"""The last step of a fit: work out the plan of the checks from the correlations that it found."""

import math
from functools import partial

import numpy as np

from hpcstoch.gaussian.fft.embedding import Embedding
from hpcstoch.gaussian.fft.slabs import Slabs
from hpcstoch.methods.field.check_plan import CHECKED_COMPONENTS, AxisCorrelation, CheckPlan, orthant_shares
from hpcstoch.methods.field.contrasts import Correlations, lattice_lags, plan_contrasts, strongest
from hpcstoch.methods.field.misfit import CorrelationMap
from hpcstoch.methods.field.tabulated_law import REFERENCE_BATCHES, TabulatedLaw
from hpcstoch.parallel.team import Team

#: The law is judged at one point in so many, or fewer, and at about so many points at most, as sorting them is costly.
_LEAST_THINNING = 16
_MOST_COUNTED_POINTS = 8192
#: Those points are also at least half as far apart as the correlation stays above this. Closer ones would add little.
_REDUNDANT_CORRELATION = 0.5

#: A piece of a realization counts as independent if it is so many times as long as the correlation stays above this.
_RANGES_PER_PIECE = 4
_WEAK_CORRELATION = 0.1
#: So many pieces give one long realization a good enough standard error.
_MOST_PIECES = 32

#: A rank maps at least so many Gaussian correlations at a time, and more if that would make more tasks than this.
_LEAST_TASK_LAGS = 256
_MOST_TASKS = 256


def plan_checks(
    shape: tuple[int, ...],
    distortion: CorrelationMap,
    *,
    gaussian: np.ndarray,
    target: Embedding,
    law: TabulatedLaw,
) -> CheckPlan:
    """For a field on a grid of ``shape``, whose Gaussian correlation is in the slabs of ``target``. Collective."""
    team = target.slabs.team
    correlations = _correlations(shape, distortion, gaussian, target)
    lines = []
    ranges = []
    for direction, points, size in zip(np.eye(len(shape), dtype=int), shape, target.torus.sizes, strict=True):
        steps = np.arange(min(points, size // 2 + 1))
        lags = np.outer(steps, direction)
        lines.append(AxisCorrelation(target=correlations.target(lags), fitted=correlations.fitted(lags)))
        along_axis = correlations.dependence([steps if is_this else steps[:1] for is_this in direction])
        ranges.append(int(np.flatnonzero(strongest(along_axis) >= _REDUNDANT_CORRELATION).max(initial=0)) + 1)

    thinning = max(_LEAST_THINNING, math.prod(shape) / _MOST_COUNTED_POINTS)
    least_stride = math.ceil(thinning ** (1 / len(shape)))
    strides = tuple(max(least_stride, steps // 2) for steps in ranges)
    # Correlated points tell as much as fewer independent ones, by the factor that they raise the variance of a mean.
    counts = np.ceil(np.divide(shape, strides)).astype(int)
    apart, pair_shares = lattice_lags(counts, strides)
    bound = strongest(correlations.dependence(apart))
    independent_points = max(math.prod(counts.tolist()) / float(pair_shares @ bound), 1.0)
    is_strong = bound.reshape(len(apart[0]), -1).max(axis=1) >= _WEAK_CORRELATION
    weak_from = strides[0] + np.abs(apart[0][is_strong]).max(initial=0)

    contrasts = plan_contrasts(
        shape,
        correlations,
        components=min(len(law.marginals), CHECKED_COMPONENTS),
        ranges=[min(steps, points // 2) or 1 for steps, points in zip(ranges, shape, strict=True)],
        is_translation=law.reference is None,
        team=team,
    )
    return CheckPlan(
        shape=shape,
        mean=law.mean,
        std=law.std,
        lines=lines,
        strides=strides,
        independent_points=independent_points,
        pieces=int(np.clip(shape[0] // (_RANGES_PER_PIECE * weak_from), 1, _MOST_PIECES)),
        orthants=_reference_orthants(law, team),
        reference_points=0 if law.reference is None else len(law.reference),
        contrasts=contrasts,
        periodic=target.periodic,
    )


def _reference_orthants(law: TabulatedLaw, team: Team) -> np.ndarray | None:
    """``orthant_shares`` of the draws from a joint law of several components. Collective."""
    if law.reference is None or law.reference.shape[1] == 1:
        return None
    batches = np.split(law.reference, REFERENCE_BATCHES)
    return np.mean(team.map(lambda batch: orthant_shares(batches[batch], law.marginals), len(batches)), axis=0)


def _correlations(
    shape: tuple[int, ...], distortion: CorrelationMap, gaussian: np.ndarray, target: Embedding
) -> Correlations:
    """From slabs. A grid that is longer than their torus has no correlation beyond it. Collective."""
    slabs = target.slabs
    torus = slabs.torus
    short_axes = [axis for axis, size in enumerate(torus.sizes) if size < shape[axis]]
    checked_gaussian = _checked_entries(gaussian) if gaussian.ndim == len(shape) + 2 else gaussian
    checked_target = _checked_entries(target.correlation)
    dependence = slabs.lags.whole(_dependence(checked_gaussian, slabs))

    def at(part: np.ndarray, lags: np.ndarray) -> np.ndarray:
        values = slabs.at(part, lags)
        for axis in short_axes:
            values[2 * np.abs(lags[:, axis]) > torus.sizes[axis]] = 0
        return values

    def fitted(lags: np.ndarray) -> np.ndarray:
        given = at(gaussian, lags)
        return slabs.team.rows(
            lambda start, stop: _checked_entries(distortion.correlation(given[start:stop])),
            np.empty((len(lags), *checked_target.shape[-2:])),
            tile=max(_LEAST_TASK_LAGS, len(lags) // _MOST_TASKS),
        )

    def on_lattice(steps: list[np.ndarray]) -> np.ndarray:
        values = dependence[np.ix_(*torus.indices(steps))]
        for axis in short_axes:
            values.swapaxes(0, axis)[2 * np.abs(steps[axis]) > torus.sizes[axis]] = 0
        return values.reshape(-1, *values.shape[len(shape) :])

    return Correlations(partial(at, checked_gaussian), fitted, partial(at, checked_target), on_lattice)


def _dependence(gaussian: np.ndarray, slabs: Slabs) -> np.ndarray:
    """The slabs of ``Correlations.dependence``."""
    *lag_shape, fields = gaussian.shape
    if len(lag_shape) > slabs.dimension or fields == 1:
        return gaussian

    def of_tile(tile: np.ndarray) -> np.ndarray:
        return strongest(tile.reshape(-1, fields)).reshape(*tile.shape[:-1], 1)

    # Every rank gets all of it, and a bound needs few digits.
    return slabs.lags.fill(np.empty((*lag_shape, 1), np.float32), of_tile, gaussian)


def _checked_entries(correlation: np.ndarray) -> np.ndarray:
    return correlation[..., :CHECKED_COMPONENTS, :CHECKED_COMPONENTS]
