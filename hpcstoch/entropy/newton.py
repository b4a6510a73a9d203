"""One damped Newton step for the multipliers.

They minimize a convex function, the dual of the entropy. Its gradient is the targets less the means of the features,
and its Hessian is their covariance.
"""

from dataclasses import dataclass

import numpy as np

from hpcstoch.entropy.basis import MOST_ORTHONORMAL, POINTS_PER_FEATURE, orthonormal_basis
from hpcstoch.entropy.estimates import ChainEstimates
from hpcstoch.entropy.family import Family

_TRUST_RADIUS = 0.4  # standard deviations by which one step may shift the law, so that the chains still cover it
_ROUNDING = 1e-13  # for each feature: an eigenvalue of their correlation matrix below this counts as zero
_SAFE_INVERSE_TRACE = 1e8  # of that matrix; below it no eigenvalue is near that rounding, with 4,000 features either
_UNREACHABLE_SHARE = 1e-3  # of the residual; more of it along a direction of no variance is not rounding


@dataclass(frozen=True)
class NewtonStep:
    multipliers: np.ndarray  # after the step
    decrement: float  # the distance of the features' means from their targets, in the metric of their covariance
    noise: float  # what Monte Carlo error alone would make the decrement
    free: np.ndarray  # the indices of the multipliers that could move
    rank: int  # of the Hessian
    unreachable: bool  # whether some combination of the features is constant, and not at its target


@dataclass(frozen=True)
class _System:
    """Newton's equations for the multipliers that may move, with each feature in units of its standard deviation."""

    free: np.ndarray  # the indices of those multipliers
    deviation: np.ndarray
    residual: np.ndarray
    whitening: np.ndarray  # (free, rank): times its transpose, the pseudo-inverse of the Hessian
    null_space: np.ndarray  # (free, free - rank)
    solution: np.ndarray


def orthonormal_combinations(family: Family, position: np.ndarray) -> np.ndarray | None:
    """A square matrix whose columns make the constrained features orthonormal at these positions. None if they are few.

    A feature that has no target, or that repeats others, stays as it is.
    """
    count = len(family.names)
    if count > MOST_ORTHONORMAL or position.shape[1] < POINTS_PER_FEATURE * count:
        return None
    with np.errstate(all="ignore"):
        constrained = np.where(np.isnan(family.targets)[:, None], 0.0, family.features(position))
        basis = orthonormal_basis(constrained)
    return np.where(basis.independent, basis.matrix, np.eye(count))


def newton_step(
    estimates: ChainEstimates,
    family: Family,
    multipliers: np.ndarray,
    *,
    fading: bool,
    combinations: np.ndarray | None = None,
    as_met: bool = False,
) -> NewtonStep:
    """A multiplier whose target is NaN stays, and so does one that would pass its bound.

    With ``fading``, the step also takes the last multiplier to zero, and the others make up for that. ``as_met``
    takes the targets as met already. With ``combinations``, the estimates are of those, whose targets are zero.
    """
    least = family.least_multipliers()
    change = np.zeros(len(multipliers))
    if fading:
        change[-1] = -multipliers[-1]
    targets = family.targets + family.slack * multipliers if combinations is None else 0 * family.targets
    if as_met:
        targets = np.where(np.isnan(targets), np.nan, estimates.mean)
    system = _solve_within_bounds(estimates, family, targets, multipliers <= least, change)
    change[system.free] = system.solution / system.deviation
    change *= _damping(change, estimates, family)

    whitening = system.whitening
    error_covariance = _standardized(estimates.error_covariance, system.free, system.deviation)
    noise_squared = np.vdot(whitening @ whitening.T, error_covariance)
    if combinations is not None:
        change = combinations @ change

    out_of_reach = np.linalg.norm(system.residual @ system.null_space)
    return NewtonStep(
        multipliers=_move_up_to_bounds(multipliers, change, least),
        decrement=float(np.linalg.norm(system.residual @ whitening)),
        noise=float(np.sqrt(max(0.0, noise_squared))),
        free=system.free,
        rank=whitening.shape[1],
        unreachable=bool(out_of_reach > _UNREACHABLE_SHARE * (1 + np.linalg.norm(system.residual))),
    )


def multiplier_errors(
    estimates: ChainEstimates, free: np.ndarray, family: Family, combinations: np.ndarray | None
) -> np.ndarray:
    """The Monte Carlo standard error of each multiplier, after a step that moved the ``free`` ones."""
    deviation = _deviation(estimates, free)
    whitening, _ = _factorized(_hessian(estimates, family, free, deviation))
    response = np.zeros((len(free), len(estimates.mean)))  # of the multipliers to each residual
    response[:, free] = whitening @ whitening.T / deviation
    if combinations is not None:
        response = response @ combinations.T
    error_covariance = _standardized(estimates.error_covariance, free, deviation)
    return np.sqrt(np.abs(np.einsum("ij,ij->j", response, error_covariance @ response)))


def _solve_within_bounds(
    estimates: ChainEstimates, family: Family, targets: np.ndarray, on_bound: np.ndarray, imposed: np.ndarray
) -> _System:
    """Solve again, with fewer free multipliers, until none that lies on its bound is pushed through it.

    ``imposed`` is a change of multipliers that are not free.
    """
    free = np.flatnonzero(~np.isnan(targets))
    while True:
        deviation = _deviation(estimates, free)
        residual = (estimates.mean - targets)[free] / deviation
        whitening, null_space = _factorized(_hessian(estimates, family, free, deviation))
        residual_after_imposed = residual - (estimates.covariance @ imposed)[free] / deviation
        solution = whitening @ (residual_after_imposed @ whitening)
        blocked = on_bound[free] & (solution < 0)
        if not blocked.any():
            return _System(
                free=free,
                deviation=deviation,
                residual=residual,
                whitening=whitening,
                null_space=null_space,
                solution=solution,
            )
        free = free[~blocked]


def _deviation(estimates: ChainEstimates, free: np.ndarray) -> np.ndarray:
    rounding = 1e-14 * np.abs(estimates.mean[free]) + 1e-150  # stands in for the deviation of a constant feature
    return np.maximum(estimates.deviation[free], rounding)


def _standardized(covariance: np.ndarray, free: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The rows and columns of the ``free`` features, each in units of its ``deviation``, as a new array."""
    are_leading = len(free) == 0 or free[-1] == len(free) - 1  # a slice is several times as fast as indices
    chosen = covariance[: len(free), : len(free)] if are_leading else covariance[np.ix_(free, free)]
    standardized = chosen * (1 / deviation)
    standardized *= (1 / deviation)[:, None]
    return standardized


def _hessian(estimates: ChainEstimates, family: Family, free: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    hessian = _standardized(estimates.covariance, free, deviation)
    hessian[np.diag_indices(len(free))] += np.broadcast_to(family.slack, len(estimates.mean))[free] / deviation**2
    return hessian


def _factorized(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whitening and the null space. Cholesky's factor, where it will do, is far quicker than eigenvectors."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    size = len(hessian)
    factor, failed = dpotrf(hessian.T, lower=True)
    if size and not failed:
        whitening = dtrtri(factor, lower=True, overwrite_c=True)[0].T
        if np.vdot(whitening, whitening) < _SAFE_INVERSE_TRACE:
            return whitening, np.empty((size, 0))
    values, vectors = np.linalg.eigh(hessian)
    positive = values > _ROUNDING * max(1, size)
    return vectors[:, positive] / np.sqrt(values[positive]), vectors[:, ~positive]


def _damping(change: np.ndarray, estimates: ChainEstimates, family: Family) -> float:
    """The share of ``change`` that lies within the trust radius.

    Many constraints that each move a little add up to a large shift of the whole law, and still to a safe step. So the
    smaller of two measures counts.
    """
    whole_shift = np.sqrt(max(0.0, change @ estimates.covariance @ change))
    largest_single_shift = np.abs(change * estimates.deviation / np.sqrt(family.extent)).max(initial=0.0)
    shift = min(whole_shift, largest_single_shift)
    return min(1.0, _TRUST_RADIUS / max(shift, 1e-300))


def _move_up_to_bounds(multipliers: np.ndarray, change: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Go along ``change`` until a multiplier meets its bound, and put that one exactly on it."""
    with np.errstate(all="ignore"):
        share_to_bound = np.where(change < 0, (least - multipliers) / change, np.inf)
    share = min(1.0, float(share_to_bound.min(initial=1.0)))
    return np.where(share_to_bound <= share, least, multipliers + share * change)
