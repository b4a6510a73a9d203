"""The second moments of a stationary field, as a function of the lag or of the frequency."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.inputs.covariance.matrix_functions import MatrixFunction
from hpcstoch.numerics.even_points import even_points

_SYMMETRY_TOLERANCE = 1e-9  # relative to the largest value; far above the rounding of a formula
_TEST_POINTS = 1024  # at which symmetry is tested
_TEST_FREQUENCY_STEPS = 2**16  # between zero and the Nyquist frequency
_OFF_ZERO = 1e-6  # of the Nyquist frequency: many wave spectra are 0 / 0 at frequency zero
_MOST_DOUBLINGS = 60  # a tail that still adds power at 10^18 times the Nyquist frequency has no finite integral
_NEGLIGIBLE_POWER = 1e-7  # as a share of the variance


@dataclass(frozen=True)
class StationaryTarget(ABC):
    """What the second moments of ``field`` should be."""

    key: str  # how messages name it
    function: MatrixFunction
    spacing: tuple[float, ...]
    components: int
    #: Whether it claims the variances, which the law must then agree with.
    has_variance: bool = False
    #: Whether it comes from records, whose noise may leave it a little short of positive semi-definite.
    estimated: bool = False
    #: Of a sum of kernels: the correlation of each, which may have an anisotropy of its own.
    terms: tuple[MatrixFunction, ...] = ()

    _argument: ClassVar[str]  # what it is a function of, in messages

    def __call__(self, coordinates: list[np.ndarray]) -> np.ndarray:
        """Its values, which are all finite: (*shape of the coordinates, components, components)."""
        with np.errstate(all="ignore"):
            values = self.function(coordinates)
        shape = np.broadcast_shapes(*(axis.shape for axis in coordinates))
        values = np.broadcast_to(values, (*shape, self.components, self.components))
        if not np.isfinite(values).all():
            place = tuple(np.argwhere(~np.isfinite(values))[0])
            point = ", ".join(f"{np.broadcast_to(axis, shape)[place[:-2]]:.6g}" for axis in coordinates)
            raise InputError(
                f"{self.key} is {values[place]} at the {self._argument} ({point}). It must be finite everywhere."
            )
        return values

    def is_mirrored(self, shape: tuple[int, ...]) -> bool:
        """Whether it is even along every axis. Raises if it lacks the symmetry that every stationary field has."""
        points = self._test_points(shape)
        values = self(list(points))
        tolerance = _SYMMETRY_TOLERANCE * np.abs(values).max()
        for rule, other_side in self._symmetries(points, values).items():
            if np.abs(values - other_side).max() > tolerance:
                raise self._broken_rule(rule, points, values, other_side)
        for axis in range(len(shape)):
            mirrored = points.copy()
            mirrored[axis] *= -1
            if np.abs(self(list(mirrored)) - values).max() > tolerance:
                return False
        return True

    @abstractmethod
    def _test_points(self, shape: tuple[int, ...]) -> np.ndarray:
        """(axes, points): arguments of all the sizes that matter on a grid of ``shape``."""

    @abstractmethod
    def _symmetries(self, points: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
        """For each rule that a stationary field obeys, what must equal the ``values`` at the ``points``."""

    def _broken_rule(self, rule: str, points: np.ndarray, one_side: np.ndarray, other_side: np.ndarray) -> InputError:
        worst = np.unravel_index(np.abs(one_side - other_side).argmax(), one_side.shape)
        index, i, j = worst
        point = ", ".join(f"{value:.6g}" for value in points[:, index])
        entry = f" for i = {i}, j = {j}" if self.components > 1 else ""
        return InputError(
            f"{self.key}: every stationary field has {rule}, but at the {self._argument} ({point}) the two sides "
            f"are {one_side[worst]:.6g} and {other_side[worst]:.6g}{entry}. Is an abs() missing?"
        )


class LagTarget(StationaryTarget):
    """R_ij(h) = Cov[X_i(t + h), X_j(t)], or the same for standardized components."""

    _argument = "lag"

    def _test_points(self, shape: tuple[int, ...]) -> np.ndarray:
        return _scattered_steps(shape) * np.array(self.spacing)[:, None]

    def _symmetries(self, points: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
        return {"R_ij(h) = R_ji(-h)": self(list(-points)).swapaxes(-1, -2)}


class SpectralTarget(StationaryTarget):
    """A spectrum that is two-sided and in radians per unit. Its integral over all frequencies is the covariance."""

    _argument = "angular frequency"

    def power_beyond(self, corner: np.ndarray, inside: float) -> np.ndarray:
        """The integral outside the box of half-widths ``corner``, given the power ``inside`` that box.

        It is summed over shells, each twice as large as the one before, until they add nothing.
        """
        points, weights = _shell_rule(corner)
        total = np.zeros((self.components, self.components))
        for scale in 2.0 ** np.arange(_MOST_DOUBLINGS):
            shell = np.tensordot(weights, self(list(points * scale)).real, 1) * scale ** len(corner)
            total += shell
            if abs(np.trace(shell)) <= _NEGLIGIBLE_POWER * abs(inside + np.trace(total)):
                return total
        raise InputError(
            f"{self.key} falls too slowly at high frequencies for the variance to be finite. Give it a cut-off, "
            "with the key max_frequency."
        )

    def _test_points(self, shape: tuple[int, ...]) -> np.ndarray:
        nyquist = np.pi / np.array(self.spacing)[:, None]
        steps = _scattered_steps((_TEST_FREQUENCY_STEPS,) * len(shape))
        return steps * nyquist / _TEST_FREQUENCY_STEPS + _OFF_ZERO * nyquist

    def _symmetries(self, points: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "S_ij = conj(S_ji)": values.conj().swapaxes(-1, -2),
            "S(w) = conj(S(-w))": self(list(-points)).conj(),
        }


def _scattered_steps(shape: tuple[int, ...]) -> np.ndarray:
    """(axes, points): whole numbers below ``shape``, spread evenly on a logarithmic scale."""
    fractions = even_points(_TEST_POINTS, len(shape)).T
    return np.round(np.array(shape, float)[:, None] ** fractions) - 1


def _shell_rule(corner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points, (axes, points), and weights of a Gauss rule between the boxes of half-widths 1 and 2 ``corner``."""
    dimension = len(corner)
    order = 6 if dimension < 3 else 3  # the number of points grows as its power
    nodes, weights = np.polynomial.legendre.leggauss(order)
    centres = np.array([-1.5, -0.5, 0.5, 1.5])  # of four unit intervals that cover [-2, 2]
    axis_nodes = (centres[:, None] + nodes / 2).ravel()
    axis_weights = np.tile(weights / 2, len(centres))
    indices = np.array(list(itertools.product(range(len(axis_nodes)), repeat=dimension))).T
    outside_inner_box = np.abs(axis_nodes[indices]).max(axis=0) > 1
    indices = indices[:, outside_inner_box]
    return axis_nodes[indices] * corner[:, None], axis_weights[indices].prod(axis=0) * corner.prod()
