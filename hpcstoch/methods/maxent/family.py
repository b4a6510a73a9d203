"""The family of a user's own constraints, on a box and a plane and within inequalities."""

import numpy as np

from hpcstoch.entropy.failures import NoSupport
from hpcstoch.entropy.family import CANDIDATES_PER_CHAIN, Family, starts_among
from hpcstoch.methods.maxent.constraints import Constraint, Support
from hpcstoch.methods.maxent.coordinates import BoxCoordinates
from hpcstoch.methods.maxent.functions import Functions
from hpcstoch.methods.maxent.plane import Plane

# From this dimension on the default tolerance is looser, since the work grows as its inverse square.
_MANY_COMPONENTS = 20
_LOOSE_TOLERANCE = 0.01

# Widths of the clouds in which starts are sought, in turn. The units of x are unknown, so they fan out from 1.
_SEARCH_WIDTHS = (1.0, 0.1, 10.0, 1e-2, 1e2, 1e-4, 1e4, 1e-6, 1e6)


class MaxentFamily(Family):
    """The features are functions of x. A position holds the unbounded ``coordinates`` of its free components."""

    unknown_tails = True
    needs_confinement = True
    recombines = True

    def __init__(self, constraints: list[Constraint], support: Support, *, walks: bool = False) -> None:
        self.walks = walks
        self.support = support
        self.functions = Functions(constraints, support, compiled=not walks)
        self.names = self.functions.names
        self.targets = self.functions.targets
        self.initial = self.functions.initial

        self.plane = Plane(support)
        free = self.plane.free
        self.dimension = len(free)
        self.coordinates = BoxCoordinates(support.lower[free], support.upper[free])
        self.logarithmic = self.coordinates.bounded
        self.reweights = support.reweight
        if self.dimension >= _MANY_COMPONENTS:
            self.tolerance = _LOOSE_TOLERANCE
        self._starts: np.ndarray | None = None

    def start_at(self, starts: np.ndarray, multipliers: np.ndarray | None) -> None:
        """Start the chains among these positions and, if any are known that give a density, at these multipliers."""
        self._starts = starts
        if multipliers is not None:
            self.initial = multipliers
            self.needs_confinement = False

    def start(self, generator: np.random.Generator, chains: int) -> np.ndarray:
        if self._starts is not None:
            known = self._starts.shape[1]
            return self._starts[:, generator.permutation(max(chains, known))[:chains] % known]
        center = np.zeros((self.dimension, 1))
        if self.support.start is not None:
            center = self.coordinates.to_position(self.support.start[self.plane.free, None])
        for width in _SEARCH_WIDTHS:
            normals = generator.standard_normal((self.dimension, CANDIDATES_PER_CHAIN * chains))
            starts = starts_among(center + width * normals, self, chains)
            if starts is not None:
                return starts
        raise NoSupport

    def to_x(self, position: np.ndarray) -> np.ndarray:
        return self.plane.to_x(self.coordinates.to_x(position))

    def features(self, position: np.ndarray) -> np.ndarray:
        return self.functions.values(self.to_x(position))

    def base(self, position: np.ndarray) -> np.ndarray:
        """The potential of the change of coordinates, and the penalty outside the inequalities."""
        potential = self.coordinates.potential(position)
        return potential + self.functions.penalty(self.to_x(position)) if self.support.regularization else potential

    def force(self, position: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        def force_on_free(free: np.ndarray) -> np.ndarray:
            return self.plane.pulled_back(self.functions.force(self.plane.to_x(free), multipliers))

        return self.coordinates.force(position, force_on_free)

    @property
    def has_walls(self) -> bool:
        return bool(self.support.inequalities or self.support.equalities)

    def clearances(self, position: np.ndarray) -> np.ndarray:
        """(walls, chains): positive inside each inequality, and inside each bound of a derived component."""
        x = self.to_x(position)
        derived = self.plane.derived
        lower = self.support.lower[derived, None]
        upper = self.support.upper[derived, None]
        above = (x[derived] - lower)[np.isfinite(lower[:, 0])]
        below = (upper - x[derived])[np.isfinite(upper[:, 0])]
        return np.vstack([self.functions.clearances(x), above, below])

    def inside(self, position: np.ndarray) -> np.ndarray:
        return np.all(self.clearances(position) > 0, axis=0) if self.has_walls else super().inside(position)

    def within_limits(self, x: np.ndarray) -> np.ndarray:
        """Whether each point keeps the bounds, inequalities and equalities. Rounding may put it on a limit."""
        in_box = np.all((self.support.lower[:, None] <= x) & (x <= self.support.upper[:, None]), axis=0)
        return in_box & np.all(self.functions.clearances(x) >= 0, axis=0) & self.plane.holds(x)
