"""The law of the Karhunen-Loeve coordinates X of a field that stays positive (Soize 2008, (80) to (91)).

The field divided by its mean is 1 + modes X. The constraints are E[X] = 0 and E[X X^T] = I, which give it its mean and
covariance. A barrier s(X), the sum over the points of (mean / field)^2, keeps it away from zero.
"""

import math

import numpy as np

from hpcstoch.entropy.family import Family
from hpcstoch.entropy.terms import ComponentMoments, Products
from hpcstoch.jit import REORDER, kernel

_CACHED_FIELD_VALUES = 65536  # in the fields of one group of chains, which every step computes: 512 kB
_SMALLEST_GROUP = 16
_EFFICIENT_FIELD_VALUES = 49152  # with far fewer, a trajectory's time goes to Python's calls
_MOST_WALLS = 500  # points at which ``normalizable`` asks for a positive field; the optimizer slows down with more
# Starts are shrunk until the field is at least 1 - 1 / 1.4 of its mean, where the barrier is mild.
_START_CLEARANCE = 1.4


class PositiveFieldFamily(Family):
    """The features are X, its products, and s(X). The last is NaN outside the support, and has a fixed multiplier."""

    tolerance = 0.004
    most_futile_steps = 3  # at the edge of the densities the tails are long, and each iteration is slow
    chains_per_feature = 16  # with fewer, the noise of the Hessian sends the first steps out to long tails

    def __init__(self, modes: np.ndarray, barrier: float) -> None:
        self._modes = modes
        self._mode_rows = np.ascontiguousarray(modes.T)
        self.dimension = modes.shape[1]
        self.advice = (
            f"The coefficient of variation, up to {np.linalg.norm(modes, axis=1).max():.2g}, calls for a longer tail "
            "than this law has. Lower it or field.barrier, or use the method itam with a lognormal marginal."
        )
        self._products = Products(self.dimension)
        self._mean_rows = slice(self.dimension)
        self._product_rows = slice(self.dimension, -1)
        self.names = [*ComponentMoments("mean", self.dimension).names, *self._products.names, "s(x)"]

        zeros = np.zeros(self.dimension)
        identity = np.eye(self.dimension)[np.triu_indices(self.dimension)]
        self.targets = np.concatenate([zeros, identity, [np.nan]])
        self.initial = np.concatenate([zeros, identity / 2, [barrier]])  # a standard normal law, but for the barrier

    @property
    def group(self) -> int:
        fitting = _CACHED_FIELD_VALUES // len(self._modes)
        return max(_SMALLEST_GROUP, min(super().group, fitting))

    @property
    def smallest_group(self) -> int:
        return self.efficient_group(len(self._modes), _EFFICIENT_FIELD_VALUES, at_least=_SMALLEST_GROUP)

    def normalizable(self, multipliers: np.ndarray) -> bool:
        """The quadratic part of the potential has to rise in the directions along which the field stays positive."""
        from scipy.optimize import minimize

        hessian = self._products.gradient(np.eye(self.dimension), multipliers[self._product_rows])
        values, vectors = np.linalg.eigh(hessian)
        if values[0] > 0:
            return True

        # Seek the lowest curvature among the unit vectors that lower the field nowhere.
        stride = math.ceil(len(self._modes) / _MOST_WALLS)
        walls = self._modes[::stride] / np.abs(self._modes).max()
        lowers_nothing = {"type": "ineq", "fun": lambda x: walls @ x, "jac": lambda _: walls}
        unit_length = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}

        def curvature_and_gradient(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return x @ hessian @ x, 2 * hessian @ x

        softest = vectors[:, 0]
        start = softest * np.copysign(1, (walls @ softest).sum())
        lowest = minimize(curvature_and_gradient, start, jac=True, constraints=[lowers_nothing, unit_length])
        return not (lowest.success and lowest.fun <= 0)

    def start(self, generator: np.random.Generator, chains: int) -> np.ndarray:
        position = generator.standard_normal((self.dimension, chains))
        deepest_dip = -self._departures(position).min(axis=1)
        return position / np.maximum(1, _START_CLEARANCE * deepest_dip)

    def features(self, position: np.ndarray) -> np.ndarray:
        return self._features(position, _barriers_and_cubes(self._departures(position)))

    def force(self, position: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        return self._force_and_barriers(position, multipliers)[0]

    def force_and_features(self, position: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        force, barriers = self._force_and_barriers(position, multipliers)
        return force, self._features(position, barriers)

    def _departures(self, position: np.ndarray) -> np.ndarray:
        """(chains, points): field / mean - 1."""
        return position.T @ self._mode_rows

    def _features(self, position: np.ndarray, barriers: np.ndarray) -> np.ndarray:
        return np.concatenate([position, self._products.values(position), barriers[None]])

    def _force_and_barriers(self, position: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        work = self._departures(position)
        barriers = _barriers_and_cubes(work)
        force = self._mode_rows @ work.T
        force *= 2 * multipliers[-1]
        force -= multipliers[self._mean_rows, None]
        force -= self._products.gradient(position, multipliers[self._product_rows])
        return force, barriers


@kernel(fastmath=REORDER)
def _barriers_and_cubes(work: np.ndarray) -> np.ndarray:
    """s(X) of each row of departures, or NaN if its field is not positive. The rows become (mean / field)^3."""
    chains, points = work.shape
    barriers = np.empty(chains)
    for chain in range(chains):
        row = work[chain]
        total = 0.0
        for point in range(points):
            inverse = 1 / (1 + row[point])
            square = inverse * inverse
            total += square if 0 < inverse < np.inf else np.nan
            row[point] = square * inverse
        barriers[chain] = total
    return barriers
