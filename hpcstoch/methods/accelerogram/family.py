"""The maximum-entropy density of a ground motion (Soize 2008, equation 63), relative to a Gaussian reference.

A position is a vector of standard normals, which ``Shaping`` turns into a unit record. The record itself is that times
the target's standard deviation at each point. The features are the unit record's local variances, and then the
record's response spectrum over the target's, so each has the target 1.
"""

from functools import cached_property

import numpy as np

from hpcstoch.entropy.family import Family
from hpcstoch.jit import REORDER, kernel
from hpcstoch.methods.accelerogram.oscillators import Oscillators
from hpcstoch.methods.accelerogram.shaping import Shaping
from hpcstoch.methods.accelerogram.target import MotionTarget
from hpcstoch.numerics.eigenpairs import least_eigenvalue

# A mean spectrum is smooth, so it cannot follow the corners of a design spectrum exactly. With exact constraints the
# multipliers would grow without end.
_VARIANCE_SLACK = 3e-3
_SPECTRUM_SLACK = 1e-3

_LEAST_CURVATURE = 0.02  # of the potential far out, in any direction; the reference's is 1
_CURVATURE_TOLERANCE = 0.01  # relative; the curvature is only compared with that limit

_EFFICIENT_VALUES = 8192  # in the records of a group; with far fewer, a step's time goes to Python's calls
_FEWEST_IN_GROUP = 2  # the FFT takes two records in nearly the time of one
# Up to so many chains, a step's time goes to reading tables. Only a fit has such groups, and its error is far above
# that of tables in single precision.
_FEW_CHAINS = 8


class MotionFamily(Family):
    order = "F"
    standard = True
    starts_in_law = True
    tolerance = 0.01
    advice = (
        "Narrow the range of periods, lengthen the record, leave envelope.scale out, or smooth the spectrum "
        "(records.smoothing)."
    )

    def __init__(self, target: MotionTarget) -> None:
        self._target = target
        self.dimension = len(target.deviation)
        self._shaping = Shaping(target)
        self.oscillators = target.oscillators(target.periods)
        knot_times, self._hats = hat_functions(target)
        self._hat_spans = np.array([np.flatnonzero(hat)[[0, -1]] + (0, 1) for hat in self._hats])

        variance_names = [f"variance at {time:.3g} s" for time in knot_times]
        spectrum_names = [f"PSA at {period:.3g} s" for period in target.periods]
        self.names = variance_names + spectrum_names
        self.slack = np.repeat([_VARIANCE_SLACK, _SPECTRUM_SLACK], [len(variance_names), len(spectrum_names)])
        self.targets = np.ones(len(self.names))
        self.initial = np.zeros(len(self.names))

    @property
    def smallest_group(self) -> int:
        return self.efficient_group(self.dimension, _EFFICIENT_VALUES, at_least=_FEWEST_IN_GROUP)

    def unit_records(self, position: np.ndarray) -> np.ndarray:
        """(chains, points): the records over their target deviation."""
        return self._shaping.unit_records(position.T)

    def start(self, generator: np.random.Generator, chains: int) -> np.ndarray:
        return generator.standard_normal((chains, self.dimension)).T

    def features(self, position: np.ndarray) -> np.ndarray:
        return self.features_of(self.unit_records(position))

    def features_of(self, unit: np.ndarray) -> np.ndarray:
        """(features, records) of (records, points) unit records."""
        return self._features(unit, self.oscillators.spectra(unit * self._target.deviation))

    def base(self, position: np.ndarray) -> np.ndarray:
        return 0.5 * np.einsum("ic,ic->c", position, position)

    def force(self, position: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        return self._evaluate(position, multipliers)[0]

    def force_and_features(self, position: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        force, unit, spectra = self._evaluate(position, multipliers)
        return force, self._features(unit, spectra)

    def _features(self, unit: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        variances = _local_variances(np.ascontiguousarray(unit), self._hats, self._hat_spans)
        return np.concatenate([variances, (spectra / self._target.spectrum).T])

    def _evaluate(self, position: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The force, and the unit records and the spectra that it took."""
        target = self._target
        shaping, oscillators = self._rounded if position.shape[1] <= _FEW_CHAINS else (self._shaping, self.oscillators)
        unit, slopes = shaping.linearized(position.T)
        weights = multipliers[len(self._hats) :] / -target.spectrum
        spectra, force = oscillators.spectra_and_gradient(unit * target.deviation, weights)
        _to_force_on_unit(force, target.deviation, unit, self._variance_curvature(multipliers))
        force = shaping.transposed(force, slopes).T
        force -= position
        return force, unit, spectra

    @cached_property
    def _rounded(self) -> tuple[Shaping, Oscillators]:
        return self._shaping.rounded(), self.oscillators.rounded()

    def normalizable(self, multipliers: np.ndarray) -> bool:
        """Far out only the quadratic part of the potential counts, since a spectrum grows as its record does."""
        curvature = self._variance_curvature(multipliers)
        if curvature.min() >= 0:
            return True

        shaping = self._shaping
        curvature *= shaping.steepest_far_slope**2

        def hessian_times(vector: np.ndarray) -> np.ndarray:
            return vector + shaping.transposed(curvature * shaping.linear(vector[None]))[0]

        return least_eigenvalue(hessian_times, self.dimension, tolerance=_CURVATURE_TOLERANCE) > _LEAST_CURVATURE

    def _variance_curvature(self, multipliers: np.ndarray) -> np.ndarray:
        """(points,): the second derivative that the variances' multipliers add to the potential of a unit record."""
        return _sum_of_hats(2 * multipliers[: len(self._hats)], self._hats, self._hat_spans)


@kernel
def _to_force_on_unit(force: np.ndarray, deviation: np.ndarray, unit: np.ndarray, curvature: np.ndarray) -> None:
    """Turn the spectrum's force on the records into that on the unit records, and add the variances' force."""
    for record in range(len(force)):
        for j in range(force.shape[1]):
            force[record, j] = force[record, j] * deviation[j] - unit[record, j] * curvature[j]


@kernel(fastmath=REORDER)
def _local_variances(unit: np.ndarray, hats: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """(knots, records). A hat is zero outside its span, which is a first point and a stop."""
    variances = np.empty((len(hats), len(unit)))
    for record in range(len(unit)):
        for knot in range(len(hats)):
            hat = hats[knot, spans[knot, 0] : spans[knot, 1]]
            values = unit[record, spans[knot, 0] : spans[knot, 1]]
            total = 0.0
            for j in range(len(hat)):
                total += hat[j] * values[j] ** 2
            variances[knot, record] = total
    return variances


@kernel(fastmath=REORDER)
def _sum_of_hats(weights: np.ndarray, hats: np.ndarray, spans: np.ndarray) -> np.ndarray:
    total = np.zeros(hats.shape[1])
    for knot in range(len(hats)):
        hat = hats[knot, spans[knot, 0] : spans[knot, 1]]
        part = total[spans[knot, 0] : spans[knot, 1]]
        for j in range(len(hat)):
            part[j] += weights[knot] * hat[j]
    return total


def hat_functions(target: MotionTarget) -> tuple[np.ndarray, np.ndarray]:
    """The times of the knots, and the weights (knots, points) that average a variance around each.

    The knots are evenly spaced among the points at which the ground moves, and each row of weights sums to 1. With a
    knot at every point, the variance is controlled point by point, as in the paper.
    """
    moving = np.flatnonzero(target.deviation)
    places = np.arange(len(moving))
    knots = np.linspace(0, len(moving) - 1, min(target.knots, len(moving)))
    spacing = knots[1]
    hats = np.zeros((len(knots), len(target.deviation)))
    hats[:, moving] = np.maximum(0, 1 - np.abs(places - knots[:, None]) / spacing)
    hats /= hats.sum(axis=1, keepdims=True)
    return target.time_step * np.interp(knots, places, moving), hats
