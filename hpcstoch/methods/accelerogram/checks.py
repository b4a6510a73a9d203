"""The checks of accelerograms. All read the delivered records, and compare them with the job's own spectrum."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.checks.deviations import (
    FEWEST_FOR_MEANS,
    deviation_limit,
    judge,
    mean_and_std,
    mean_deviation,
    sum_and_squares,
    too_few,
)
from hpcstoch.core.checks import Check, as_warning
from hpcstoch.core.model import Evidence
from hpcstoch.methods.accelerogram.measures import MEASURES, PEAK_DISPLACEMENT, final_drift, intensity_measures
from hpcstoch.methods.accelerogram.oscillators import Oscillators
from hpcstoch.methods.accelerogram.target import (
    STEPS_IN_SHORTEST_PERIOD,
    MotionTarget,
    Spectrum,
    filled_in,
    longest_default_period,
)

COMPONENT_NAMES = ("h1", "h2", "v")

# Relative errors that are allowed beside those of sampling.
_ALLOWED_ERROR = 0.03  # of the spectrum at the controlled periods, and of the envelope
_ALLOWED_AT_ZERO = 0.06  # the reference sets the peak, and the multipliers then move it a little
_ALLOWED_BETWEEN = 0.08
_ALLOWED_BEYOND = 0.3
_USUAL_SHARE = 2 / 3  # of those, which a right model stays within. The error of sampling comes on top of it

_PROBE_SPACING = 0.1  # of the logarithms of the periods that are looked at, at most
_ENVELOPE_NOISE = 2  # over sqrt(records): about three relative standard errors of a standard deviation
_SCATTER_NOISE = 2  # likewise. Matching aims well below the limit, which leaves further room
_LARGEST_DRIFT = 1e-8  # well above rounding, and far below any physical effect
# A displacement spectrum ends at the ground's own peak, after a rise above it. Eurocode 8 puts that peak at 0.4 of the
# spectrum's largest value.
_LARGEST_DISPLACEMENT_SHARE = 1.0
# The variance of the correlation of two independent records.
_LARGEST_CORRELATION_VARIANCE = 0.25  # even of a few cycles
_CORRELATION_MARGIN = 2  # on the reference's, since multipliers and matching change its frequency content a little


class Probes(NamedTuple):
    """The periods at which the records' spectra are taken, and which of them are of each kind."""

    spectrum: Spectrum
    controlled: np.ndarray
    between: np.ndarray
    beyond: np.ndarray
    zero: np.ndarray  # the period 0, if it is controlled


def _probes(target: MotionTarget) -> Probes:
    controlled = target.periods
    periods = controlled
    if target.stated is not None:
        # Beyond the controlled periods, those count that the job's spectrum covers and that this record could shape.
        stated = target.stated.periods
        shortest = max(stated[0], STEPS_IN_SHORTEST_PERIOD * target.time_step)
        longest = min(stated[-1], longest_default_period(target.times[-1]))
        ends = [min(shortest, controlled[0]), max(longest, controlled[-1])]
        periods = filled_in(np.union1d(controlled, ends), _PROBE_SPACING, fewest_parts=2)
        if stated[0] == 0:
            periods = np.append(0.0, periods)
    is_controlled = np.isin(periods, controlled)
    inside = (controlled[0] <= periods) & (periods <= controlled[-1])
    zero = (periods == 0) & (target.peak is not None)
    return Probes(
        spectrum=Spectrum(periods, target.known.at(periods)),
        controlled=is_controlled,
        between=inside & ~is_controlled,
        beyond=~inside & ~zero,
        zero=zero,
    )


@dataclass(frozen=True)
class MotionChecks:
    """Of the records of one direction."""

    target: MotionTarget
    scatter: float | None  # the job's limit
    spectrum_deviation: np.ndarray  # of one record, at each controlled period and over the target; or a bound of it

    @cached_property
    def probes(self) -> Probes:
        return _probes(self.target)

    @cached_property
    def _oscillators(self) -> Oscillators:
        return self.target.oscillators(self.probes.spectrum.periods)

    def statistics(self, records: np.ndarray) -> dict[str, ArrayLike]:
        return {
            "spectra": sum_and_squares(self._oscillators.spectra(records) / self.probes.spectrum.values - 1),
            "squares": (records**2).sum(axis=0),
            "measures": sum_and_squares(intensity_measures(records, self.target.time_step).T),
            "drift": final_drift(records, self.target.time_step).sum(),
        }

    def checks(self, evidence: Evidence) -> list[Check]:
        if evidence.count < FEWEST_FOR_MEANS:
            return [too_few("spectrum", "a mean spectrum", FEWEST_FOR_MEANS), self._at_rest(evidence)]
        checks = [*self._spectra(evidence), self._envelope(evidence), self._displacement(evidence)]
        if self.scatter is not None:
            checks.append(self._scatter(evidence, self.scatter))
        return [*checks, self._at_rest(evidence)]

    def spectrum_errors(self, evidence: Evidence) -> np.ndarray:
        """The relative error of the samples' mean spectrum at each probe."""
        return evidence.sums["spectra"][0] / evidence.count

    def scatters(self, evidence: Evidence) -> np.ndarray:
        """The coefficient of variation of the samples' spectra at each probe."""
        errors, deviations = mean_and_std(evidence.sums["spectra"], evidence.count)
        return deviations / (1 + errors)

    def deviation(self, evidence: Evidence) -> np.ndarray:
        """The samples' standard deviation at each point, about a mean of zero."""
        return np.sqrt(evidence.sums["squares"] / evidence.count)

    def envelope_error(self, evidence: Evidence) -> float:
        """The root mean square of the relative error of ``deviation``, over the points at which the ground moves."""
        moving = self.target.deviation > 0
        errors = self.deviation(evidence)[moving] / self.target.deviation[moving] - 1
        return np.sqrt(np.mean(errors**2))

    def measures(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of each intensity measure."""
        return mean_and_std(evidence.sums["measures"], evidence.count)

    def _spectra(self, evidence: Evidence) -> list[Check]:
        """The job asks for the spectrum at the controlled periods alone, so a miss elsewhere is a warning."""
        probes = self.probes
        periods = self.target.periods
        remedy = "Narrow the range of periods, lengthen the strong phase, or lower solver.tolerance."
        place = "At the controlled periods, "
        checks = [self._mean_spectrum(evidence, "spectrum", probes.controlled, _ALLOWED_ERROR, place, remedy)]
        if probes.zero.any():
            remedy = "The spectrum's other rows imply another peak, which no record can leave so far. Check that row."
            place = "Against the zero-period value, "
            check = self._mean_spectrum(evidence, "zero_period", probes.zero, _ALLOWED_AT_ZERO, place, remedy)
            checks.append(as_warning(check))
        if probes.between.any():
            place = "Between the controlled periods, "
            remedy = "Control more periods: raise accelerogram.periods.count, or lengthen their list."
            check = self._mean_spectrum(evidence, "spectrum_between", probes.between, _ALLOWED_BETWEEN, place, remedy)
            checks.append(as_warning(check))
        if probes.beyond.any():
            place = f"Beyond the controlled periods, {periods[0]:.3g} to {periods[-1]:.3g} s, "
            remedy = (
                "If the structure responds there, widen accelerogram.periods. Shorter periods need a smaller time_step."
            )
            check = self._mean_spectrum(evidence, "spectrum_beyond", probes.beyond, _ALLOWED_BEYOND, place, remedy)
            checks.append(as_warning(check))
        return checks

    def _mean_spectrum(
        self, evidence: Evidence, name: str, chosen: np.ndarray, allowed: float, place: str, remedy: str
    ) -> Check:
        probes = self.probes
        expected = np.interp(probes.spectrum.periods[chosen], self.target.periods, self.spectrum_deviation)
        errors, sampled = mean_and_std(evidence.sums["spectra"][:, chosen], evidence.count)
        standard_errors = np.maximum(expected, sampled) / np.sqrt(evidence.count)
        noise = deviation_limit(len(errors)) * standard_errors
        limits = np.maximum(allowed, _USUAL_SHARE * allowed + noise)

        worst = np.argmax(np.abs(errors) / limits)
        period = probes.spectrum.periods[chosen][worst]
        where = f"{period:.3g} s" if period else "0 s (the peak acceleration)"
        error = f"{errors[worst]:+.1%} +- {standard_errors[worst]:.1%}"
        message = f"{place}the mean spectrum is off by {error} at most, at {where}."
        return Check.at_most(name, abs(errors[worst]), limits[worst], message, remedy, standard_errors[worst])

    def _scatter(self, evidence: Evidence, allowed: float) -> Check:
        probes = self.probes
        scatters = np.where(probes.controlled | probes.between, self.scatters(evidence), 0)
        worst = np.argmax(scatters)
        message = (
            f"The records' spectra scatter by {scatters[worst]:.1%} at most, at "
            f"{probes.spectrum.periods[worst]:.3g} s; {allowed:.1%} is allowed."
        )
        remedy = "The records are too short to match so closely. Lengthen them, lower periods.stop, or raise scatter."
        limit = allowed * (1 + _SCATTER_NOISE / np.sqrt(evidence.count))
        return Check.at_most("scatter", scatters[worst], limit, message, remedy)

    def _envelope(self, evidence: Evidence) -> Check:
        error = self.envelope_error(evidence)
        limit = np.hypot(_ALLOWED_ERROR, _ENVELOPE_NOISE / np.sqrt(evidence.count))
        sampling_error = (2 * evidence.count) ** -0.5
        message = f"The standard deviation is off by {error:.1%} RMS; sampling alone gives {sampling_error:.1%}."
        remedy = "Raise accelerogram.knots, or smooth the envelope."
        return Check.at_most("envelope", error, limit, message, remedy)

    def _displacement(self, evidence: Evidence) -> Check:
        spectrum = self.probes.spectrum
        largest = np.max(spectrum.values * (spectrum.periods / (2 * np.pi)) ** 2)
        mean, deviation = (values[MEASURES.index(PEAK_DISPLACEMENT)] for values in self.measures(evidence))
        standard_error = deviation / np.sqrt(evidence.count)
        limit = _LARGEST_DISPLACEMENT_SHARE * largest + deviation_limit() * standard_error
        message = f"The mean PGD is {mean:.3g} m, and the target's largest spectral displacement {largest:.3g} m."
        remedy = "The records hold long waves that the spectrum does not ask for."
        if self.target.gain is None:
            remedy += ' White noise has them: set reference = "shaped".'
        elif not self.target.limits_long_waves:
            remedy += " Release 1 let the envelope add them: fit the job again."
        check = Check.at_most("displacement", mean, limit, message, remedy, standard_error)
        is_promised = self.target.gain is not None and self.target.limits_long_waves
        return check if is_promised else as_warning(check)

    def _at_rest(self, evidence: Evidence) -> Check:
        drift = float(evidence.sums["drift"]) / evidence.count
        message = f"Final velocity and displacement are {drift:.0e} of their peaks."
        return Check.at_most("at_rest", drift, _LARGEST_DRIFT, message)


def component_pairs(components: int) -> list[str]:
    return ["-".join(pair) for pair in combinations(COMPONENT_NAMES[:components], 2)]


def correlation_sums(motions: np.ndarray) -> np.ndarray:
    """Of the correlation over time of each pair of components, from (motions, points, components)."""
    products = motions.transpose(0, 2, 1) @ motions
    norms = np.sqrt(np.einsum("mcc->mc", products))
    first, second = np.triu_indices(motions.shape[2], 1)
    return sum_and_squares(products[:, first, second] / (norms[:, first] * norms[:, second]))


def correlations(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each pair's correlation, and its standard deviation from one motion to the next."""
    return mean_and_std(evidence.sums["correlations"], evidence.count)


def _correlation_variance(target: MotionTarget) -> float:
    """A bound for that of two independent records: 1 over the product of their duration and their bandwidth."""
    if target.gain is None:
        return _LARGEST_CORRELATION_VARIANCE
    autocorrelation = np.fft.irfft(target.gain**2, len(target.deviation))
    energy_shares = target.deviation**2 / np.sum(target.deviation**2)
    variance = np.sum(autocorrelation**2) * np.sum(energy_shares**2)
    return min(_CORRELATION_MARGIN * float(variance), _LARGEST_CORRELATION_VARIANCE)


def independence(evidence: Evidence, components: int, targets: list[MotionTarget]) -> Check:
    """``targets`` are those of the directions."""
    if evidence.count < FEWEST_FOR_MEANS:
        return too_few("independent_components", "the components' correlation", FEWEST_FOR_MEANS)
    variance = max(map(_correlation_variance, targets))
    deviations = mean_deviation(evidence.sums["correlations"], variance, evidence.count)
    worst = np.argmax(np.abs(deviations))
    mean = correlations(evidence)[0][worst]
    finding = f"The mean correlation of {component_pairs(components)[worst]} is {mean:+.3f}"
    return judge("independent_components", deviations, finding, "The components should be independent.")
