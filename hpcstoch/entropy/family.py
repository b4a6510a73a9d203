"""What the solver needs to know about a density exp(-base(u) - multipliers . features(u)).

The features are the functions whose expectations are constrained. Among all laws with those expectations, the one of
most entropy has this form, with one Lagrange multiplier for each. The exponent without its sign is the potential, and
u is the position of a chain.
"""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from hpcstoch.entropy.failures import ADVICE

CANDIDATES_PER_CHAIN = 8  # positions that are drawn in search of starts, since some fall outside the support
_FEWEST_STARTS = 16  # distinct ones, from whose scatter the first masses are taken

_CACHED_VALUES = 32768  # in the positions of one group: 256 kB
_EFFICIENT_VALUES = 8192  # with far fewer, a step's time goes to Python's calls
_SMALLEST_GROUP = 16
_LARGEST_GROUP = 1024


class Family(ABC):
    """An exponential family of densities, and the expectations that pick one member.

    Positions are (dimension, chains) arrays. Where the density is not defined, a method may return NaN.
    """

    dimension: int
    names: list[str]  # of the features
    targets: np.ndarray  # their expectations; NaN where the multiplier is held fixed
    initial: np.ndarray  # multipliers to start from

    #: The memory order of positions that suits the kernels.
    order: Literal["C", "F"] = "C"
    #: Whether the positions are close to standard normal already, so that they need no masses and no Metropolis step.
    standard = False
    #: Whether ``start`` draws from the density of the initial multipliers, so that the chains need not forget it.
    starts_in_law = False
    #: Whether only a look far from the chains can tell if multipliers give a density.
    unknown_tails = False
    #: Whether the initial multipliers may give no density, so that a fading Gaussian has to hold the chains at first.
    needs_confinement = False
    #: Whether Newton's method works on orthonormal combinations of the features. That rules out bounds and slack.
    recombines = False
    #: Whether the chains are Metropolis walks, which need no ``force``.
    walks = False
    #: Whether a feature jumps, so that even the shortest step may be rejected.
    jumps = False
    #: Which components are logarithms or logits of the user's own.
    logarithmic: np.ndarray = np.zeros(1, bool)
    #: Whether ``inside`` picks the observations that count, instead of rejecting moves, as in Soize's (75).
    reweights = False
    #: The default standard error of each fitted constraint, in standard deviations of its feature.
    tolerance = 0.003
    #: The least number of chains for each feature.
    chains_per_feature = 4
    #: How many components each feature sums over. A step may move such a sum by more of its deviations.
    extent: np.ndarray | float = 1.0
    #: Moves each target by slack times its multiplier, which softens targets that no density meets exactly.
    slack: np.ndarray | float = 0.0
    #: How many steps in a row may be cut short and gain little, before the fit counts as stalled.
    most_futile_steps = 12
    #: What to try if the fit stalls.
    advice = ADVICE

    @abstractmethod
    def start(self, generator: np.random.Generator, chains: int) -> np.ndarray:
        """Positions inside the support, where the density is positive."""

    @abstractmethod
    def features(self, position: np.ndarray) -> np.ndarray:
        """The (features, chains) values of the constrained functions."""

    @abstractmethod
    def force(self, position: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Minus the gradient of base + multipliers . features, as a new array."""

    def force_and_features(self, position: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the end of a trajectory. A family overrides it where the two have much work in common."""
        return self.force(position, multipliers), self.features(position)

    def base(self, position: np.ndarray) -> np.ndarray | float:
        """The part of the potential that has no multiplier."""
        return 0.0

    def inside(self, position: np.ndarray) -> np.ndarray:
        """(chains,): whether each lies within hard walls that the force does not feel."""
        return np.ones(position.shape[1], bool)

    def least_multipliers(self) -> np.ndarray:
        """Bounds below which the density cannot be normalized."""
        return np.full(len(self.names), -np.inf)

    def normalizable(self, multipliers: np.ndarray) -> bool:
        """False if the family knows that these give no density, though they respect ``least_multipliers``."""
        return True

    @property
    def group(self) -> int:
        """The number of chains that run as one batch: a power of two, whose arrays fit the processor's cache."""
        fitting = min(max(_CACHED_VALUES // self.dimension, _SMALLEST_GROUP), _LARGEST_GROUP)
        return 2 ** math.floor(math.log2(fitting))

    @property
    def smallest_group(self) -> int:
        """The fewest chains that run nearly as fast as a whole ``group``. A fit uses such to give more ranks work."""
        return self.efficient_group(self.dimension, _EFFICIENT_VALUES, at_least=_SMALLEST_GROUP)

    def efficient_group(self, values_per_chain: int, values: int, at_least: int) -> int:
        """The power of two of chains that have about so many ``values``, but no more than a ``group``."""
        return min(max(2 ** round(math.log2(values / values_per_chain)), at_least), self.group)


def starts_among(candidates: np.ndarray, family: Family, chains: int) -> np.ndarray | None:
    """Those candidates at which the density is positive, repeated to fill ``chains``. None if they are too few."""
    with np.errstate(all="ignore"):
        positive = family.inside(candidates) & np.isfinite(family.features(candidates)).all(axis=0)
    usable = candidates[:, positive]
    count = usable.shape[1]
    if count < _FEWEST_STARTS:
        return None
    return usable[:, np.arange(chains) % count]
