"""Soize's (80) to (91): the law of the Karhunen-Loeve coordinates X of a field 1 + modes X that stays positive."""

import numpy as np

from hpcstoch.maxent.family import Family
from hpcstoch.maxent.terms import Moments


class FieldFamily(Family):
    """The last feature is s(x) of (84). Its multiplier is held at ``barrier``, and it is NaN outside the support."""

    tolerance = 0.004
    advice = "No positive field of so few terms has this much variance. Lower the variance, or use the method itam."

    def __init__(self, modes: np.ndarray, barrier: float) -> None:
        self._modes, self.dimension = modes, modes.shape[1]
        self._products = Moments("product", self.dimension)
        self.names = [*Moments("mean", self.dimension).names, *self._products.names, "s(x)"]
        identity = np.eye(self.dimension)[np.triu_indices(self.dimension)]
        self.targets = np.concatenate([np.zeros(self.dimension), identity, [np.nan]])
        self.initial = np.concatenate([np.zeros(self.dimension), identity / 2, [barrier]])

    @property
    def group(self) -> int:
        return max(16, min(super().group, 65536 // len(self._modes)))

    def start(self, generator: np.random.Generator, chains: int) -> np.ndarray:
        position = generator.standard_normal((self.dimension, chains))
        return position / np.maximum(1, -1.4 * (self._modes @ position).min(axis=0))

    def features(self, position: np.ndarray) -> np.ndarray:
        field = 1 + self._modes @ position
        barrier = np.where(field.min(axis=0) > 0, (1 / (field * field)).sum(axis=0), np.nan)
        return np.vstack([position, self._products.values(position), barrier])

    def force(self, position: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        field = self._modes @ position
        field += 1
        field *= field * field
        push = self._modes.T @ np.divide(2 * multipliers[-1], field, out=field)
        return (
            push
            - multipliers[: self.dimension, None]
            - self._products.gradient(position, multipliers[self.dimension : -1])
        )
