"""The maximum-entropy density of a positive-definite matrix G of any pattern (Soize 2008, equations 66 to 68).

G is L^T L with an upper triangular L. A position holds the pattern's entries of L, with square roots in place of those
on the diagonal, so every position gives a matrix with no negative eigenvalue. The features are the pattern's entries of
G, then |G|^2, then |G^-1|^2.
"""

import numpy as np

from hpcstoch.entropy.family import Family
from hpcstoch.methods.random_matrix import kernels
from hpcstoch.methods.random_matrix.bands import to_dense
from hpcstoch.methods.random_matrix.factors import count_indefinite, semidefinite_factor
from hpcstoch.methods.random_matrix.target import MatrixTarget
from hpcstoch.numerics.intrinsics.lanes import LANES

# The default tolerance is looser for many entries, each of which matters less and makes a step cost more.
_MANY_ENTRIES = 50
_TOLERANCE_FOR_FEW = 0.003
_TOLERANCE_FOR_MANY = 0.01

# The share of the first potential's curvature that comes from |G^-1|^2. If that norm is not constrained, its multiplier
# stays at this first value, and only keeps G away from singular matrices.
_CONSTRAINED_INVERSE_SHARE = 0.5
_FREE_INVERSE_SHARE = 0.2
_LEAST_INVERSE_MULTIPLIER = 1e-6  # relative to its first value; at zero nothing would repel singular matrices

# Chains start at the mean plus noise of the wanted size, since narrower starts would send Newton's first steps astray.
# The diagonal is then raised until the start is well inside the law.
_LARGEST_START_DEVIATION = 0.1  # of an entry
_START_MARGIN = 0.5  # of the mean's least eigenvalue, which every start keeps
_START_RISE = 0.25  # of the deviation, at a time

# Limits on a batch of chains.
_MOST_BAND_VALUES = 2**16  # in the bands of its matrices
_MOST_DENSE_VALUES = 2**21  # in a block of dense realizations, which then takes 16 MB
_EFFICIENT_VALUES = 4096  # in its positions; with far fewer, a step's time goes to Python's calls


class MatrixFamily(Family):
    advice = "Lower the dispersion, or leave inverse_norm out to see a value that suits it."

    def __init__(self, target: MatrixTarget) -> None:
        self._target = target
        rows, offsets = np.nonzero(target.pattern)
        self._on_diagonal = offsets == 0
        self.dimension = len(rows)

        entry_names = [f"G[{row},{row + offset}]" for row, offset in zip(rows, offsets, strict=True)]
        self.names = [*entry_names, "|G|^2", "|G^-1|^2"]
        mean_entries = target.mean[target.pattern]
        norm_of_mean = float(target.multiplicities @ mean_entries**2)
        mean_of_norm = norm_of_mean * (1 + target.dispersion**2)
        self.targets = np.append(mean_entries, [mean_of_norm, target.inverse_norm or np.nan])

        self._entry_variance = target.dispersion**2 * norm_of_mean / self.dimension
        self._eigenvalues = np.linalg.eigvalsh(to_dense(target.mean))
        self.initial = self._initial_multipliers()
        self.extent = np.append(np.ones(self.dimension), [target.size, target.size])
        self.tolerance = _TOLERANCE_FOR_FEW if self.dimension < _MANY_ENTRIES else _TOLERANCE_FOR_MANY

    def _initial_multipliers(self) -> np.ndarray:
        """Those of a potential that has its minimum at the mean, and there the curvature that the dispersion asks for.

        Along an entry, |G|^2 curves by 2 and |G^-1|^2 by about 6 tr(G^-4) / size. The two norms share the curvature.
        The entries' multipliers then cancel the norms' slopes, which are 2 G and -2 G^-3.
        """
        target = self._target
        share = _CONSTRAINED_INVERSE_SHARE if target.inverse_norm else _FREE_INVERSE_SHARE
        of_norm = (1 - share) / (2 * self._entry_variance)
        of_inverse_norm = share / (6 * self._entry_variance * np.mean(self._eigenvalues**-4.0))

        series = kernels.inverse_series(target.mean[..., None])
        inverse_cube = series[:, :, kernels.INVERSE_CUBE, 0][target.pattern]
        mean_entries = target.mean[target.pattern]
        of_entries = 2 * target.multiplicities * (of_inverse_norm * inverse_cube - of_norm * mean_entries)
        return np.append(of_entries, [of_norm, of_inverse_norm])

    @property
    def group(self) -> int:
        chains = min(
            super().group,
            _MOST_BAND_VALUES // self._target.mean.size,
            _MOST_DENSE_VALUES // self._target.size**2,
        )
        return max(1, chains // LANES) * LANES

    @property
    def smallest_group(self) -> int:
        return self.efficient_group(self.dimension, _EFFICIENT_VALUES, at_least=LANES)

    def least_multipliers(self) -> np.ndarray:
        of_entries = np.full(self.dimension, -np.inf)
        return np.append(of_entries, [0.0, _LEAST_INVERSE_MULTIPLIER * self.initial[-1]])

    def start(self, generator: np.random.Generator, chains: int) -> np.ndarray:
        target = self._target
        deviation = min(np.sqrt(self._entry_variance), _LARGEST_START_DEVIATION)
        margin = _START_MARGIN * self._eigenvalues[0]
        noise = generator.standard_normal((chains, self.dimension)) * deviation / np.sqrt(target.multiplicities)
        starts = target.mean[target.pattern] + noise
        band = np.zeros(target.mean.shape)
        for start in starts:
            while count_indefinite(start[None], target.pattern, -margin):
                start[self._on_diagonal] += _START_RISE * deviation
            band[target.pattern] = start
            start[:] = semidefinite_factor(band)[target.pattern]
        starts[:, self._on_diagonal] **= 0.5
        return np.ascontiguousarray(starts.T)

    def features(self, position: np.ndarray) -> np.ndarray:
        return kernels.force_and_features(position, self._target.pattern, self.initial, force=False)[1]

    def force(self, position: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        return kernels.force_and_features(position, self._target.pattern, multipliers, features=False)[0]

    def force_and_features(self, position: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return kernels.force_and_features(position, self._target.pattern, multipliers)
