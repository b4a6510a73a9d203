"""The mean and covariance of the features, with their Monte Carlo errors, from chains that the ranks share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hpcstoch.entropy.chains import Batch
from hpcstoch.entropy.family import Family
from hpcstoch.jit import kernel
from hpcstoch.parallel.exact import Sums, add_terms, values_of
from hpcstoch.parallel.team import Team

_DENSE_MASSES = 64  # the largest dimension with a full mass matrix, whose cost in a step grows as the square
_SLOW_QUANTILE = 0.9  # the very slowest of many features would only be the one with the most noise


@dataclass(frozen=True)
class RunLength:
    """How long each chain runs, and when it is observed."""

    warm_up: int  # trajectories before the observing starts
    observations: int
    stride: int = 1  # trajectories before each observation


@dataclass(frozen=True)
class ChainEstimates:
    mean: np.ndarray  # (features,)
    covariance: np.ndarray  # (features, features), or only its diagonal where no step is to follow
    error_covariance: np.ndarray  # that of ``mean``, from the scatter between chains
    count: float  # observations inside the support, over all chains
    position_mean: np.ndarray  # (dimension,)
    position_covariance: np.ndarray  # (dimension, dimension), or only its diagonal in many dimensions
    acceptance: float  # the mean Metropolis probability, counted as 1 for a trajectory that ends beyond a wall
    beyond_walls: float  # the share of trajectories that did
    stiffness: float  # the largest root mean square of a component of the force, which stands for the highest frequency
    norms: np.ndarray  # (observations,): the mean of |position|^2

    def of(self, features: slice) -> "ChainEstimates":
        return replace(
            self,
            mean=self.mean[features],
            covariance=self.covariance[features, features],
            error_covariance=self.error_covariance[features, features],
        )

    @property
    def deviation(self) -> np.ndarray:
        """The standard deviation of each feature."""
        return np.sqrt(np.maximum(_diagonal(self.covariance), 0))

    @property
    def error(self) -> np.ndarray:
        """The standard error of ``mean``."""
        return np.sqrt(np.maximum(_diagonal(self.error_covariance), 0))

    @property
    def position_variance(self) -> np.ndarray:
        return _diagonal(self.position_covariance)

    @property
    def effective_size(self) -> np.ndarray:
        """For each feature, the number of independent samples that would give its mean the same error."""
        if_constant = np.full(len(self.mean), self.count)
        return np.divide(self.deviation**2, self.error**2, out=if_constant, where=self.error > 0)

    @property
    def inflation(self) -> float:
        """By how much dependence along a chain raises the variance of a mean, for the slower of the features."""
        return float(np.quantile(self.count / self.effective_size, _SLOW_QUANTILE))

    def r_hat(self, chains: int) -> np.ndarray:
        """Gelman and Rubin's ratio of the standard deviation over all chains to that within them."""
        length = self.count / chains
        share_between = np.minimum(chains / self.effective_size, 1 - 1e-12)
        return np.sqrt(max(length - 1, 1) / max(length, 1) / (1 - share_between))


def _diagonal(covariance: np.ndarray) -> np.ndarray:
    return np.diag(covariance) if covariance.ndim == 2 else covariance


@dataclass
class _Totals:
    """Sums over chains. Each is 0.0 until a number or an array is added to it.

    An observation is a 1 followed by the features, so that products of observations hold the count and the first
    moments too.
    """

    chains: Any = 0.0
    products: Any = 0.0  # as ``_Products`` holds them
    positions: Any = 0.0
    position_products: Any = 0.0
    force_squares: Any = 0.0  # at the end of each chain
    norms: Any = 0.0
    trajectories: Any = 0.0
    accepted: Any = 0.0
    beyond_walls: Any = 0.0


def run_chains(
    team: Team,
    family: Family,
    chains_of: Callable[[int], Batch],
    *,
    groups: int,
    length: RunLength,
    origin: np.ndarray,
    combinations: np.ndarray | None = None,
    variances_only: bool = False,
    when_done: Callable[[int, Batch], None] | None = None,
) -> ChainEstimates:
    """Run and observe ``chains_of(group)`` for each group. Collective.

    Moments are taken about the position ``origin`` and its features, which keeps them clear of cancellation. The
    columns of ``combinations`` make further features, which follow the family's own in the result. They combine those
    less their targets. ``variances_only`` spares each group its matrices of products. Groups are dealt in turn,
    and ``when_done`` gets each with its chains.
    """
    origin_features = family.features(origin[:, None])
    sums: Sums = {}
    frame = _Frame(origin, origin_features, combinations, variances_only)
    for group in team.deal(groups):
        chains = chains_of(group)
        add_terms(sums, vars(_observe(chains, family, length, frame)))
        if when_done is not None:
            when_done(group, chains)
    totals = _Totals(**values_of(team.reduce_all(sums)))
    if combinations is not None:
        combined = combinations.T @ (origin_features - np.nan_to_num(family.targets)[:, None])
        origin_features = np.vstack([origin_features, combined])
    with np.errstate(all="ignore"):
        return _estimates(totals, length.observations, frame._replace(origin_features=origin_features))


class _Frame(NamedTuple):
    """What observations are relative to, and which of their products are kept."""

    origin: np.ndarray
    origin_features: np.ndarray
    combinations: np.ndarray | None
    variances_only: bool

    def observation(self, features: np.ndarray) -> np.ndarray:
        count, chains = features.shape
        observed = np.empty((self.size, chains))
        observed[0] = 1.0
        offsets = np.subtract(features, self.origin_features, out=observed[1 : 1 + count])
        if self.combinations is not None:
            observed[1 + count :] = self.combinations.T @ offsets
        return observed

    @property
    def size(self) -> int:
        """That of an observation."""
        return 1 + len(self.origin_features) + (0 if self.combinations is None else self.combinations.shape[1])


class _Products:
    """Two symmetric matrices: the sums of the products of each observation with itself, and of each chain's sum.

    They share one array of a row more, which halves what the ranks add exactly. The first lies on and above its
    diagonal, and the second below. With ``variances_only`` the array has just the first row and the diagonal of each.
    """

    def __init__(self, frame: _Frame) -> None:
        self._variances_only = frame.variances_only
        self.array = np.zeros((2, 2, frame.size) if frame.variances_only else (frame.size + 1, frame.size))

    def add(self, columns: np.ndarray, *, of_chains: bool) -> None:
        if self._variances_only:
            first_row, diagonal = self.array[int(of_chains)]
            first_row += columns @ columns[0]
            diagonal += np.einsum("ic,ic->i", columns, columns)
            return
        from scipy.linalg.blas import dsyrk

        square = self.array[1:] if of_chains else self.array[:-1]
        dsyrk(1.0, columns.T, beta=1.0, c=square.T, trans=True, lower=not of_chains, overwrite_c=True)


def _observe(chains: Batch, family: Family, length: RunLength, frame: _Frame) -> _Totals:
    for _ in range(length.warm_up):
        chains.advance()

    totals = _Totals(chains=chains.count, norms=np.empty(length.observations))
    products = _Products(frame)
    chain_sums: Any = 0.0
    for index in range(length.observations):
        for _ in range(length.stride):
            chains.advance()
        observed = frame.observation(chains.features)
        if family.reweights:
            observed *= family.inside(chains.position)
        products.add(observed, of_chains=False)
        chain_sums += observed

        offset = chains.position - frame.origin[:, None]
        totals.positions += np.einsum("ic->i", offset)
        if family.dimension <= _DENSE_MASSES:
            totals.position_products += offset @ offset.T
        else:
            totals.position_products += np.einsum("ic,ic->i", offset, offset)
        totals.norms[index] = np.einsum("ic,ic->", chains.position, chains.position)

    products.add(chain_sums, of_chains=True)
    totals.products = products.array
    totals.force_squares = np.einsum("ic,ic->i", chains.force, chains.force)
    totals.trajectories = chains.tally.trajectories
    totals.accepted = chains.tally.accepted
    totals.beyond_walls = chains.tally.beyond_walls
    return totals


def _estimates(totals: _Totals, observations: int, frame: _Frame) -> ChainEstimates:
    chains = float(totals.chains)
    products = totals.products
    sums, chain_sums = products[:, 0] if frame.variances_only else (products[0], products[1:, 0].copy())
    count = sums[0]
    mean = sums[1:] / count

    # A chain with n observations whose features sum to s adds (s - n mean)(s - n mean)^T to the scatter.
    halfway = chain_sums[1:] - 0.5 * chain_sums[0] * mean
    per_scatter = chains / (chains - 1) / count**2
    if frame.variances_only:
        squares, chain_squares = products[:, 1, 1:]
        covariance = squares / count - mean**2
        error_covariance = (chain_squares - 2 * halfway * mean) * per_scatter
    else:
        covariance, error_covariance = _centered(products, mean, halfway, per_scatter)

    center = totals.positions / (observations * chains)
    second_moments = totals.position_products / (observations * chains)
    center_products = np.outer(center, center) if second_moments.ndim == 2 else center**2
    return ChainEstimates(
        mean=frame.origin_features[:, 0] + mean,
        covariance=covariance,
        error_covariance=error_covariance,
        count=float(count),
        position_mean=frame.origin + center,
        position_covariance=second_moments - center_products,
        acceptance=float(totals.accepted / totals.trajectories),
        beyond_walls=float(totals.beyond_walls / totals.trajectories),
        stiffness=float(np.sqrt(totals.force_squares.max() / chains)),
        norms=totals.norms / chains,
    )


@kernel
def _centered(
    products: np.ndarray, mean: np.ndarray, halfway: np.ndarray, per_scatter: float
) -> tuple[np.ndarray, np.ndarray]:
    """Both covariance matrices, whole, in one pass. Every rank does this, so it is serial time."""
    size = len(mean)
    covariance = np.empty((size, size))
    error_covariance = np.empty((size, size))
    per_count = 1 / products[0, 0]
    for i in range(size):
        for j in range(size):
            low = min(i, j)
            high = max(i, j)
            covariance[i, j] = products[1 + low, 1 + high] * per_count - mean[i] * mean[j]
            cross = halfway[i] * mean[j] + halfway[j] * mean[i]
            error_covariance[i, j] = (products[2 + high, 1 + low] - cross) * per_scatter
    return covariance, error_covariance
