"""Metropolis chains that need no gradient, for few dimensions and for features that jump.

A move keeps a share of the scaled position and draws the rest anew, in a way that leaves a Student law unchanged. Half
of the moves keep nothing, and so cross jumps and gaps of the density at once. The others have all lengths, so that
nothing needs tuning.
"""

import numpy as np

from hpcstoch.entropy.chains import Batch, Chains, Tuning

SCHEME = "walk"

_DEGREES_OF_FREEDOM = 5  # tails this heavy cover those of the density, in which a chain would otherwise stick
_SHORTEST_MOVE = 0.05  # in standard deviations
_EXTRA_MOVES = 2  # in a trajectory, beside one for each dimension


class Walkers(Batch):
    """They have no velocity and feel no force."""

    def _begin(self, position: np.ndarray, velocity: np.ndarray | None) -> None:
        self.position = position
        self.velocity = self.force = np.zeros(position.shape)
        self._scaled = self._tuning.to_scaled(position)
        self.features, self._excess = self._evaluate(position, self._scaled)

    def advance(self) -> None:
        """Make as many moves as a trajectory has steps."""
        for _ in range(self._tuning.steps):
            scaled = self._proposal()
            position = self._tuning.to_position(scaled)
            features, excess = self._evaluate(position, scaled)
            with np.errstate(invalid="ignore"):
                accepted = excess - self._excess < self._generator.standard_exponential(self.count)
            self._scaled = np.where(accepted, scaled, self._scaled)
            self.position = np.where(accepted, position, self.position)
            self.features = np.where(accepted, features, self.features)
            self._excess = np.where(accepted, excess, self._excess)
            self.tally.trajectories += self.count
            self.tally.accepted += accepted.sum()

    def _proposal(self) -> np.ndarray:
        """A Student vector is a normal one over a random scale. Draw that scale, and move the normal vector."""
        generator = self._generator
        gammas = generator.standard_gamma((_DEGREES_OF_FREEDOM + len(self._scaled)) / 2, self.count)
        variance = _spread(self._scaled) / (2 * gammas)
        new_share = _SHORTEST_MOVE ** np.maximum(2 * generator.random(self.count) - 1, 0)
        normals = generator.standard_normal(self._scaled.shape)
        return np.sqrt(1 - new_share**2) * self._scaled + new_share * np.sqrt(variance) * normals

    def _evaluate(self, position: np.ndarray, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features, and the potential less that of the Student law, which is infinite outside the support."""
        family = self._family
        with np.errstate(all="ignore"):
            features = family.features(position)
            potential = self._potential(position, features)
            possible = family.inside(position) & np.isfinite(potential)
        student = (_DEGREES_OF_FREEDOM + len(scaled)) / 2 * np.log(_spread(scaled))
        return features, np.where(possible, potential - student, np.inf)


def chains_class(tuning: Tuning) -> type[Batch]:
    return Walkers if tuning.scheme == SCHEME else Chains


def walk_tuning(position: np.ndarray) -> Tuning:
    """For chains that start at the (dimension, chains) ``position``. Each step is one move."""
    moves = len(position) + _EXTRA_MOVES
    return Tuning(
        scheme=SCHEME,
        metropolis=True,
        step=1.0,
        duration=moves,
        friction=0.0,
        center=position.mean(axis=1),
        scale=position.std(axis=1),
        normal_source="lanes",
    )


def _spread(scaled: np.ndarray) -> np.ndarray:
    return _DEGREES_OF_FREEDOM + np.einsum("ic,ic->c", scaled, scaled)
