"""Unbounded coordinates for a box, in which no chain can reach a bound."""

from collections.abc import Callable

import numpy as np


class BoxCoordinates:
    """Maps the position of a chain to x.

    A component with one bound moves as the logarithm of its distance from it, one with two bounds as the logit of its
    place between them, and any other as itself. All arrays are (dimension, chains).
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        has_lower = np.isfinite(lower)
        has_upper = np.isfinite(upper)
        self.bounded = has_lower | has_upper
        bound = np.where(has_lower, lower, upper)

        self._one_sided = _rows(has_lower != has_upper)
        self._bound = bound[self._one_sided, None]
        self._inward = np.where(has_lower, 1.0, -1.0)[self._one_sided, None]
        self._only_lower_bounds = bool((self._inward > 0).all())

        self._two_sided = _rows(has_lower & has_upper)
        self._lower = lower[self._two_sided, None]
        self._width = (upper - lower)[self._two_sided, None]

    def to_x(self, position: np.ndarray) -> np.ndarray:
        return self._to_x(position, self._offsets(position))

    def to_position(self, x: np.ndarray) -> np.ndarray:
        position = x.astype(float)
        position[self._one_sided] = np.log(self._inward * (x[self._one_sided] - self._bound))
        position[self._two_sided] = -np.log(self._width / (x[self._two_sided] - self._lower) - 1)
        return position

    def potential(self, position: np.ndarray) -> np.ndarray:
        """Minus the logarithm of the Jacobian of ``to_x``, up to a constant. With it alone, x is uniform."""
        logits = np.abs(position[self._two_sided])
        two_sided = (logits + 2 * np.log1p(np.exp(-logits))).sum(axis=0)
        return two_sided - position[self._one_sided].sum(axis=0)

    def force(self, position: np.ndarray, force_on_x: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """That on the position, from a function of x that gives a new array. It includes that of ``potential``."""
        offsets = self._offsets(position)
        force = force_on_x(self._to_x(position, offsets))
        force[self._one_sided] = force[self._one_sided] * offsets + 1
        if len(self._width):
            centered = np.tanh(position[self._two_sided] / 2)  # -1 at the lower bound, and 1 at the upper
            force[self._two_sided] = force[self._two_sided] * self._width * (1 - centered**2) / 4 - centered
        return force

    def _offsets(self, position: np.ndarray) -> np.ndarray:
        """Those of the components with one bound from it, which are also their slopes."""
        offsets = np.exp(position[self._one_sided])
        return offsets if self._only_lower_bounds else self._inward * offsets

    def _to_x(self, position: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        if len(offsets) == len(position):
            return self._bound + offsets
        x = position.copy()
        x[self._one_sided] = self._bound + offsets
        if len(self._width):
            x[self._two_sided] = self._lower + self._width / (1 + np.exp(-position[self._two_sided]))
        return x


def _rows(chosen: np.ndarray) -> slice | np.ndarray:
    """An index of the chosen rows. It is a slice where one will do, since that takes no copy."""
    if chosen.all():
        return slice(None)
    if not chosen.any():
        return slice(0)
    return np.flatnonzero(chosen)
