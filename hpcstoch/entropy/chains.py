"""A batch of Langevin chains on a family's density, advanced one trajectory at a time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcstoch.entropy import steps
from hpcstoch.entropy.family import Family
from hpcstoch.numerics import langevin
from hpcstoch.numerics.normal_source import NormalSource, with_normals

_SCHEMES = {"euler": langevin.euler, "semi-implicit": langevin.semi_implicit, "stormer-verlet": langevin.stormer_verlet}
_MOST_STEPS = 60  # in a trajectory, which bounds its cost where the step is tiny

# A trajectory has diverged if its potential rises by far more than the dimension / 2 of thermal motion.
_DIVERGENT_RISE = 100
_DIVERGENT_RISE_PER_DIMENSION = 10


@dataclass(frozen=True)
class Tuning:
    """The settings of the dynamics.

    The chains move with unit masses in scaled coordinates z, where position = center + scale z. That is the same as to
    give the positions the inverse of scale scale^T as their mass matrix.
    """

    scheme: str
    metropolis: bool
    step: float
    duration: float  # of a trajectory
    friction: float
    center: np.ndarray  # (dimension,)
    scale: np.ndarray  # (dimension,) or lower triangular
    normal_source: NormalSource = "numpy"

    @property
    def steps(self) -> int:
        """The number of steps in a trajectory."""
        needed = math.ceil(self.duration / self.step - 1e-9)  # a whole number stays so, despite rounding
        return min(_MOST_STEPS, max(1, needed))

    def to_scaled(self, position: np.ndarray) -> np.ndarray:
        offset = position - self.center[:, None]
        return offset / self.scale[:, None] if self.scale.ndim == 1 else np.linalg.solve(self.scale, offset)

    def to_position(self, scaled: np.ndarray) -> np.ndarray:
        position = self.scale[:, None] * scaled if self.scale.ndim == 1 else self.scale @ scaled
        position += self.center[:, None]
        return position


@dataclass
class Tally:
    """What became of the trajectories of a batch."""

    trajectories: float = 0.0
    accepted: float = 0.0  # the sum of their Metropolis probabilities, counted as 1 beyond a wall
    beyond_walls: float = 0.0


class _Phase(NamedTuple):
    """Where the chains are, with all that was computed there. The last axis of each array counts the chains."""

    scaled: np.ndarray  # z
    velocity: np.ndarray  # of z
    force: np.ndarray  # on z
    position: np.ndarray
    features: np.ndarray
    potential: np.ndarray


class Batch(ABC):
    """Chains that advance together. The last axis of each array counts them."""

    position: np.ndarray
    velocity: np.ndarray
    force: np.ndarray
    features: np.ndarray

    def __init__(
        self,
        family: Family,
        multipliers: np.ndarray,
        tuning: Tuning,
        generator: np.random.Generator,
        *,
        position: np.ndarray,
        velocity: np.ndarray | None = None,
    ) -> None:
        self.count: int = position.shape[1]
        self.tally = Tally()
        self._family = family
        self._multipliers = multipliers
        self._tuning = tuning
        self._generator = with_normals(generator, tuning.normal_source)
        self._begin(np.array(position, order=family.order), velocity)

    @abstractmethod
    def _begin(self, position: np.ndarray, velocity: np.ndarray | None) -> None:
        """Put the chains at ``position``, which is theirs to keep."""

    @abstractmethod
    def advance(self) -> None:
        """Run one trajectory of each chain."""

    def _potential(self, position: np.ndarray, features: np.ndarray) -> np.ndarray:
        return self._multipliers @ features + self._family.base(position)


class Chains(Batch):
    """Every scheme undoes a trajectory that ends where the density is zero, so no step size leaves the support."""

    def _begin(self, position: np.ndarray, velocity: np.ndarray | None) -> None:
        tuning = self._tuning
        order = self._family.order
        self._shape = position.shape
        self._diagonal = tuning.scale.ndim == 1
        self._unscaled = self._diagonal and bool((tuning.scale == 1).all()) and not tuning.center.any()
        if self._diagonal and not self._unscaled:
            self._center = self._spread(tuning.center[:, None])
            self._scale = self._spread(tuning.scale[:, None])

        velocity = self._noise() if velocity is None else np.array(velocity, order=order)
        with np.errstate(all="ignore"):
            self._move_to(self._phase_at(tuning.to_scaled(position), velocity, position))

    def _move_to(self, phase: _Phase) -> None:
        self._phase = phase
        self.position = phase.position
        self.velocity = phase.velocity
        self.force = phase.force
        self.features = phase.features

    def advance(self) -> None:
        """A chain that rejects its trajectory stays where it was, with its velocity reversed."""
        start = self._phase
        step: langevin.Step = self._tuning.step
        if self._tuning.metropolis:
            step = self._varied_steps()
            start = start._replace(velocity=self._noise())

        with np.errstate(all="ignore"):
            end, heat = self._trajectory(start, step)
            chance = self._acceptance_probability(start, end, heat)
            allowed = np.ones(self.count, bool) if self._family.reweights else self._family.inside(end.position)
        accepted = allowed & (self._generator.random(self.count) < chance)

        self.tally.trajectories += self.count
        self.tally.accepted += np.where(allowed, chance, 1.0).sum()
        self.tally.beyond_walls += self.count - allowed.sum()

        rejected = np.flatnonzero(~accepted)
        if len(rejected):
            for new, old in zip(end, start, strict=True):
                new[..., rejected] = old[..., rejected]
            end.velocity[:, rejected] *= -1
        self._move_to(end)

    def _varied_steps(self) -> np.ndarray:
        """A step for each chain.

        Four in five lie between 0.8 and 1.2 times the tuned step, which breaks resonances. The others go down to zero,
        which gets a chain out of a stiff corner.
        """
        uniform = self._generator.random(self.count)
        return self._tuning.step * np.minimum(0.7 + 0.5 * uniform, 4 * uniform)

    def _trajectory(self, start: _Phase, step: langevin.Step) -> tuple[_Phase, np.ndarray | float]:
        """Its end, and the heat that the noise added on the way, where the Metropolis step needs that."""
        tuning = self._tuning
        order = self._family.order
        state = langevin.State(start.scaled.copy(order), start.velocity.copy(order), start.force)
        if tuning.scheme == "baoab" and not (tuning.metropolis and tuning.friction):
            return self._compiled_trajectory(state, step), 0.0

        heat = np.zeros(self.count)
        for _ in range(tuning.steps):
            if tuning.scheme == "baoab":
                heat += langevin.baoab(state, self._force, step, tuning.friction, self._noise())
            else:
                _SCHEMES[tuning.scheme](state, self._force, step, tuning.friction, self._noise())
        return self._phase_at(state.position, state.velocity), heat

    def _compiled_trajectory(self, state: langevin.State, step: langevin.Step) -> _Phase:
        """By BAOAB with one step for all chains, or by leapfrog with a step for each."""
        order = self._family.order
        friction = self._tuning.friction
        if friction:
            kept = np.exp(-friction * step)
            renewed = np.sqrt(-np.expm1(-2 * friction * step))
        else:
            step = self._spread(step).ravel(order)

        position = state.position.ravel(order)
        velocity = state.velocity.ravel(order)
        for index in range(self._tuning.steps):
            force = (self._force(state.position) if index else self.force).ravel(order)
            if friction:
                steps.baoab(position, velocity, force, self._noise().ravel(order), step, kept, renewed, index > 0)
            else:
                steps.leapfrog(position, velocity, force, step, index > 0)
        end = self._phase_at(state.position, state.velocity)
        steps.close(velocity, end.force.ravel(order), step)
        return end

    def _phase_at(self, scaled: np.ndarray, velocity: np.ndarray, position: np.ndarray | None = None) -> _Phase:
        if position is None:
            position = self._to_position(scaled)
        force, features = self._family.force_and_features(position, self._multipliers)
        return _Phase(
            scaled=scaled,
            velocity=velocity,
            force=self._on_scaled(force),
            position=position,
            features=features,
            potential=self._potential(position, features),
        )

    def _acceptance_probability(self, start: _Phase, end: _Phase, heat: np.ndarray | float) -> np.ndarray:
        """0 for a trajectory that diverged or left the density's domain. Otherwise Metropolis's, or 1 without it."""
        largest_rise = _DIVERGENT_RISE + _DIVERGENT_RISE_PER_DIMENSION * self._family.dimension
        diverged = end.potential - start.potential > largest_rise
        finite = np.isfinite(end.potential + np.einsum("ic->c", end.force))
        chance = (finite & ~diverged).astype(float)
        if not self._tuning.metropolis:
            return chance
        kinetic_gain = langevin.kinetic_energy(end.velocity) - langevin.kinetic_energy(start.velocity)
        log_ratio = heat - kinetic_gain + start.potential - end.potential
        return np.fmax(chance * np.exp(np.minimum(0.0, log_ratio)), 0.0)  # fmax turns NaN into 0

    def _noise(self) -> np.ndarray:
        """(dimension, chains) standard normals, in the family's memory order."""
        if self._family.order == "F":
            return self._generator.standard_normal((self.count, self._family.dimension)).T
        return self._generator.standard_normal((self._family.dimension, self.count))

    def _spread(self, values: np.ndarray | float) -> np.ndarray:
        """An array like the positions. NumPy is slow to broadcast along an axis as short as a small batch."""
        spread = np.empty(self._shape, order=self._family.order)
        spread[:] = values
        return spread

    def _to_position(self, scaled: np.ndarray) -> np.ndarray:
        if self._unscaled:
            return scaled
        if not self._diagonal:
            return self._tuning.to_position(scaled)
        position = self._scale * scaled
        position += self._center
        return position

    def _force(self, scaled: np.ndarray) -> np.ndarray:
        return self._on_scaled(self._family.force(self._to_position(scaled), self._multipliers))

    def _on_scaled(self, force: np.ndarray) -> np.ndarray:
        """The force on z, from that on the position, which it may overwrite."""
        if self._unscaled:
            return force
        if not self._diagonal:
            return self._tuning.scale.T @ force
        force *= self._scale
        return force
