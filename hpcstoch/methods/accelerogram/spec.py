"""The keys of the method ``accelerogram``, and the target that they state."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hpcstoch.core.spec import Job, Positive, Spec
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.errors import Caution, InputError
from hpcstoch.methods.accelerogram.curves import Curve
from hpcstoch.methods.accelerogram.envelopes import EnvelopeSpec
from hpcstoch.methods.accelerogram.problem import AccelerogramProblem
from hpcstoch.methods.accelerogram.records import Records
from hpcstoch.methods.accelerogram.spectra import Asce7, Eurocode8, SpectrumTable, VerticalEurocode8
from hpcstoch.methods.accelerogram.target import (
    STEPS_IN_SHORTEST_PERIOD,
    MotionTarget,
    Spectrum,
    filled_in,
    longest_default_period,
)

FEWEST_POINTS = 32
MOST_POINTS = 65_536
MOST_PERIODS = 500

_DEFAULT_DURATION = 20.48  # s: 2,048 of the default time steps, which suits the FFT
_FEWEST_MOVING_POINTS = 16  # an envelope that is shorter most likely has its times in other units
_ABSURD_POINTS = 1e9  # a count is capped here, so that an overflow can still be rounded and reported

_DEFAULT_VERTICAL_RATIO = 2 / 3  # the usual rule where a code gives no vertical spectrum

# Steps of the logarithm of the period, at which a model keeps the job's spectrum.
_CODE_SPACING = 0.004  # a corner is then cut by 0.1% at most
_RECORDS_SPACING = 0.05

Source = SpectrumTable | Eurocode8 | VerticalEurocode8 | Asce7 | Records


class PeriodRange(Spec):
    """Periods evenly spaced in their logarithm."""

    start: Positive | None = None
    """The shortest period, in seconds. Default: 5 time steps, or a table's first period if that is longer."""
    stop: Positive | None = None
    """The longest period, in seconds. Default: the least of 4 s, a quarter of the duration, and a table's last
    period."""
    count: int = Field(default=60, ge=1, le=MOST_PERIODS)
    """The number of periods, which are evenly spaced in their logarithm."""


class Vertical(Spec):
    """The vertical spectrum, as a ``ratio`` to the horizontal one or as a table of its own."""

    ratio: Positive | None = None
    """The vertical spectrum over the horizontal one."""
    spectrum: SpectrumTable | None = None
    """In place of `ratio`: the vertical spectrum itself."""


class AccelerogramOptions(Spec):
    """The [accelerogram] table."""

    spectrum: SpectrumTable | None = None
    """The target, as a table of the response spectrum. Straight lines on logarithmic axes join its rows. A row for the
    period 0 is the mean peak ground acceleration. Give one of `spectrum`, `eurocode8`, `asce7` and `records`."""
    eurocode8: Eurocode8 | None = None
    """The target, as the horizontal elastic spectrum of EN 1998-1:2004."""
    asce7: Asce7 | None = None
    """The target, as the two-period design spectrum of ASCE 7, at 5% damping."""
    records: Records | None = None
    """The target, as the mean spectrum of recorded motions. Aligned at 5% of their Arias intensity, they also give the
    envelope's shape and the duration."""
    envelope: EnvelopeSpec = Field(default_factory=EnvelopeSpec)
    """How the standard deviation of the acceleration changes over time: a named shape, or a table of seconds and
    relative size."""
    time_step: Positive = 0.01
    """The seconds between the points of a record."""
    points: int | None = Field(default=None, ge=FEWEST_POINTS, le=MOST_POINTS)
    """In place of `duration`: the points of a record. A count with small prime factors is faster."""
    duration: Positive | None = None
    """The length of a record, in seconds. Default: 20.48, or that of an envelope from a table or from records."""
    periods: PeriodRange | Annotated[list[Positive], Field(min_length=1, max_length=MOST_PERIODS)] = Field(
        default_factory=PeriodRange
    )
    """The periods at which the spectrum is controlled, in seconds: a range, or a list. They may reach from two time
    steps to the duration."""
    damping: float = Field(default=0.05, ge=0.005, le=0.5)
    """The damping ratio of the response spectrum."""
    reference: Literal["shaped", "white"] = "shaped"
    """What the records stay near where the target leaves them free. `"shaped"` is a Gaussian process that roughly has
    the spectrum. `"white"` is white noise, as in Soize 2008, which fills the high frequencies."""
    knots: int = Field(default=32, ge=2, le=1024)
    """The number of times at which the variance is controlled. Raise it for a jagged envelope."""
    scatter: float | None = Field(default=None, ge=0.02, le=1)
    """The most that the records' spectra may scatter at a period, as a coefficient of variation. With it, each record
    matches the spectrum, and `solver` has no effect. Default: not limited."""
    components: Literal[1, 2, 3] = 1
    """2 gives the horizontal components `h1` and `h2`, and 3 adds the vertical one `v`. They are independent, share the
    envelope's shape, and each has its whole spectrum."""
    vertical: Vertical | None = None
    """The spectrum of the third component. Default: that of EN 1998-1 for `eurocode8`, and otherwise 2/3 of the
    horizontal one."""

    def problem(self, solver: SolverOptions) -> AccelerogramProblem:
        source = self._spectrum_source()
        if self.scatter is not None and self.reference == "white":
            raise InputError('accelerogram: `scatter` needs reference = "shaped". Leave one of the two keys out.')
        target = self._target(source, self._deviation())
        vertical = self._vertical(target)
        return AccelerogramProblem(
            target=target,
            fits_scale=self.envelope.scale is None,
            shapes_reference=self.reference == "shaped",
            solver=solver,
            scatter=self.scatter,
            components=self.components,
            vertical=vertical,
            notes=self._notes(),
        )

    def _target(self, source: Source, deviation: np.ndarray) -> MotionTarget:
        duration = self.time_step * (len(deviation) - 1)
        periods = self._periods(source, duration)
        spectrum = source.at(periods, self.damping)
        stated = self._stated(source, periods, duration)
        # A design code gives its zero-period value as a least one, which records with its spectrum exceed. A table's
        # is a target like its other rows, unless the job cuts the short periods off.
        keeps_short_periods = isinstance(self.periods, PeriodRange) and self.periods.start is None
        has_peak = isinstance(source, SpectrumTable) and stated.periods[0] == 0
        return MotionTarget(
            time_step=self.time_step,
            periods=periods,
            damping=self.damping,
            spectrum=spectrum,
            deviation=deviation,
            knots=self.knots,
            peak=float(stated.values[0]) if has_peak and keeps_short_periods and self.reference == "shaped" else None,
            stated=stated,
            limits_long_waves=True,
        )

    def _stated(self, source: Source, periods: np.ndarray, duration: float) -> Spectrum:
        """The job's spectrum at all periods that it covers and that matter for this record."""
        if isinstance(source, SpectrumTable):
            return source.curve
        if isinstance(source, Records):
            ends = [STEPS_IN_SHORTEST_PERIOD * self.time_step, longest_default_period(duration)]
            spacing = _RECORDS_SPACING
        else:
            ends = [self.time_step, duration]
            spacing = _CODE_SPACING
        known = np.append(0.0, filled_in(np.union1d(periods, ends), spacing))
        return Spectrum(known, source.at(known, self.damping))

    def _vertical(self, horizontal: MotionTarget) -> MotionTarget | float | None:
        if self.components < 3:
            if self.vertical is not None:
                raise InputError("accelerogram.vertical needs components = 3.")
            return None
        if self.vertical is None:
            if self.eurocode8 is None:
                return _DEFAULT_VERTICAL_RATIO
            return self._target(VerticalEurocode8(self.eurocode8), horizontal.deviation)
        if (self.vertical.ratio is None) == (self.vertical.spectrum is None):
            raise InputError("accelerogram.vertical: give either `ratio` or `spectrum`.")
        if self.vertical.spectrum is None:
            return self.vertical.ratio
        try:
            return self._target(self.vertical.spectrum, horizontal.deviation)
        except InputError as error:
            raise InputError(f"for the vertical component, {error}") from None

    def _notes(self) -> list[str]:
        sources = (self.spectrum, self.records, None if self.vertical is None else self.vertical.spectrum)
        notes = [note for source in sources if source is not None for note in source.notes()]
        if "end_level" in self.envelope.model_fields_set and self._envelope_curve() is not None:
            source = "table gives" if self.envelope.is_tabulated else "records give"
            note = f"accelerogram.envelope.end_level has no effect, since the {source} the envelope."
            notes.append(Caution(f"{note} It belongs to an envelope.shape."))
        if self.components == 3 and self.vertical is None and self.eurocode8 is None:
            notes.append(
                "the vertical spectrum is 2/3 of the horizontal one. Set accelerogram.vertical to change that."
            )
        return notes

    def _spectrum_source(self) -> Source:
        given = [source for source in (self.spectrum, self.eurocode8, self.asce7, self.records) if source is not None]
        if len(given) != 1:
            raise InputError("accelerogram: give exactly one of spectrum, eurocode8, asce7 and records.")
        return given[0]

    def _deviation(self) -> np.ndarray:
        """The envelope at each point of a record. Its peak is ``envelope.scale``, or 1 if the fit is to find that."""
        curve = self._envelope_curve()
        points = self._points(default_duration=_DEFAULT_DURATION if curve is None else curve.x[-1])
        times = self.time_step * np.arange(points)
        if curve is None:
            shape = self.envelope.parametric_shape(times)
        else:
            shape = np.interp(times, curve.x, curve.y, right=0.0)
        shape[0] = 0.0  # the ground starts at rest
        if np.count_nonzero(shape) < _FEWEST_MOVING_POINTS:
            raise InputError(
                f"accelerogram.envelope is above zero at fewer than {_FEWEST_MOVING_POINTS} steps. "
                "Are its times in seconds?"
            )
        return (self.envelope.scale or 1.0) * shape / shape.max()

    def _envelope_curve(self) -> Curve | None:
        """The envelope's shape from a table or from the records. None if a formula gives it."""
        if self.envelope.is_tabulated:
            return self.envelope.curve
        if self.records is not None and not self.envelope.is_parametric:
            return self.records.envelope
        return None

    def _points(self, default_duration: float) -> int:
        from scipy.fft import next_fast_len

        if self.points and self.duration:
            raise InputError("accelerogram: give `points` or `duration`, not both.")
        if self.points:
            return self.points
        duration = self.duration or default_duration
        points = round(min(duration / self.time_step, _ABSURD_POINTS))
        if not FEWEST_POINTS <= points <= MOST_POINTS:
            raise InputError(
                f"accelerogram: {points:,} steps are not within {FEWEST_POINTS} to {MOST_POINTS:,}. "
                "Change time_step or duration."
            )
        return points if self.duration else next_fast_len(points, real=True)

    def _periods(self, source: Source, duration: float) -> np.ndarray:
        """The controlled periods, rising and without repeats."""
        if isinstance(self.periods, PeriodRange):
            periods = np.unique(self._spaced_periods(self.periods, source, duration))
        else:
            periods = np.unique(self.periods)
        if periods[0] < 2 * self.time_step or periods[-1] > duration:
            raise InputError(
                f"accelerogram.periods run from {periods[0]:.3g} to {periods[-1]:.3g} s. This record can shape those "
                f"from two time steps, {2 * self.time_step:g} s, to its duration, {duration:g} s. Change either."
            )
        return periods

    def _spaced_periods(self, wanted: PeriodRange, source: Source, duration: float) -> np.ndarray:
        shortest = STEPS_IN_SHORTEST_PERIOD * self.time_step
        longest = longest_default_period(duration)
        if isinstance(source, SpectrumTable):
            tabulated = source.curve.periods
            shortest = max(shortest, tabulated[0])
            longest = min(longest, tabulated[-1])
        return np.geomspace(wanted.start or shortest, wanted.stop or longest, wanted.count)


class AccelerogramJob(Job):
    accelerogram: AccelerogramOptions
    """The target spectrum, and the records that are to have it."""
    solver: SolverOptions = Field(default_factory=SolverOptions)
    """How the law is fitted and sampled."""

    def problem(self) -> AccelerogramProblem:
        return self.accelerogram.problem(self.solver)
