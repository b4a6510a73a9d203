"""Target response spectra from design codes and from tables.

Each has ``at(periods, damping)``, which gives pseudo-accelerations in m/s^2 at rising periods in seconds.
"""

import re
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, get_args

import numpy as np
from pydantic import BeforeValidator

from hpcstoch.core.spec import Positive, Spec
from hpcstoch.errors import Caution, InputError
from hpcstoch.io.accelerograms import STANDARD_GRAVITY, TO_SI, usual_spelling
from hpcstoch.io.text_files import quoted
from hpcstoch.methods.accelerogram.curves import Curve, CurveSpec
from hpcstoch.methods.accelerogram.target import Spectrum

_Accelerations = Literal["g", "m/s^2", "cm/s^2", "mm/s^2", "in/s^2", "ft/s^2"]
_Velocities = Literal["m/s", "cm/s", "mm/s", "in/s", "ft/s"]
_IN_ANY_SPELLING = BeforeValidator(lambda units: usual_spelling(str(units)) or units)
AccelerationUnits = Annotated[_Accelerations, _IN_ANY_SPELLING]
Units = Annotated[Literal[_Accelerations, _Velocities], _IN_ANY_SPELLING]
_VELOCITY_UNITS = get_args(_Velocities)
_FREQUENCY_HEADING = re.compile(r"(?<![a-z])(hz|hertz)(?![a-z])|^\W*fr[eé][qc]", re.I)
_ROUNDING = 1e-9  # lets a period that equals a table's end but for rounding count as covered


class _Ground(NamedTuple):
    """The recommended values of EN 1998-1:2004, tables 3.2 and 3.3."""

    soil_factor: float  # S
    corners: tuple[float, float, float]  # T_B, T_C and T_D, in seconds


# By spectrum type, and then by ground type.
_EUROCODE_GROUNDS = {
    1: {
        "A": _Ground(1.0, (0.15, 0.4, 2.0)),
        "B": _Ground(1.2, (0.15, 0.5, 2.0)),
        "C": _Ground(1.15, (0.2, 0.6, 2.0)),
        "D": _Ground(1.35, (0.2, 0.8, 2.0)),
        "E": _Ground(1.4, (0.15, 0.5, 2.0)),
    },
    2: {
        "A": _Ground(1.0, (0.05, 0.25, 1.2)),
        "B": _Ground(1.35, (0.05, 0.25, 1.2)),
        "C": _Ground(1.5, (0.1, 0.25, 1.2)),
        "D": _Ground(1.8, (0.1, 0.3, 1.2)),
        "E": _Ground(1.6, (0.05, 0.25, 1.2)),
    },
}
_EUROCODE_AMPLIFICATION = 2.5  # the plateau over the peak ground acceleration, at 5% damping
_EUROCODE_LEAST_DAMPING_CORRECTION = 0.55
# The vertical spectrum is the same on all grounds (table 3.4).
_EUROCODE_VERTICAL_SHARE = {1: 0.9, 2: 0.45}  # of ag, by spectrum type
_EUROCODE_VERTICAL_AMPLIFICATION = 3.0
_EUROCODE_VERTICAL_CORNERS = (0.05, 0.15, 1.0)

_ASCE_DAMPING = 0.05
_ASCE_ZERO_PERIOD_SHARE = 0.4  # the peak ground acceleration over the plateau
_ASCE_RAMP_SHARE = 0.2  # T_0, where the plateau starts, over T_S, where it ends


def _design_spectrum(
    periods: np.ndarray, ground_peak: float, plateau: float, corners: tuple[float, float, float]
) -> np.ndarray:
    """The shape that both codes share, in m/s^2 from levels in g: a ramp, a plateau, a fall as 1/T and one as 1/T^2."""
    plateau_start, plateau_end, long_period = corners
    ramp = np.interp(periods, [0, plateau_start], [ground_peak, plateau])
    return STANDARD_GRAVITY * ramp / np.maximum(1, periods / plateau_end) / np.maximum(1, periods / long_period)


class Eurocode8(Spec):
    """The horizontal elastic response spectrum of EN 1998-1."""

    ag: Positive
    """The design ground acceleration on rock, in g."""
    ground: Literal["A", "B", "C", "D", "E"]
    """The ground type."""
    type: Literal[1, 2] = 1
    """The type of the spectrum: 2 where earthquakes up to the magnitude 5.5 govern the hazard, and otherwise 1."""
    soil_factor: Positive | None = None
    """The factor S of a national annex. Default: the recommended one."""
    corners: tuple[Positive, Positive, Positive] | None = None
    """The periods TB, TC and TD of a national annex, in seconds. Default: the recommended ones."""

    def at(self, periods: np.ndarray, damping: float) -> np.ndarray:
        recommended = _EUROCODE_GROUNDS[self.type][self.ground]
        ground_peak = self.ag * (self.soil_factor or recommended.soil_factor)
        plateau = _EUROCODE_AMPLIFICATION * _damping_correction(damping) * ground_peak
        return _design_spectrum(periods, ground_peak, plateau, self.corners or recommended.corners)


class VerticalEurocode8(NamedTuple):
    """The vertical elastic response spectrum that goes with a horizontal one."""

    horizontal: Eurocode8

    def at(self, periods: np.ndarray, damping: float) -> np.ndarray:
        ground_peak = _EUROCODE_VERTICAL_SHARE[self.horizontal.type] * self.horizontal.ag
        plateau = _EUROCODE_VERTICAL_AMPLIFICATION * _damping_correction(damping) * ground_peak
        return _design_spectrum(periods, ground_peak, plateau, _EUROCODE_VERTICAL_CORNERS)


def _damping_correction(damping: float) -> float:
    return max(_EUROCODE_LEAST_DAMPING_CORRECTION, np.sqrt(10 / (5 + 100 * damping)))


class Asce7(Spec):
    """The two-period design spectrum of ASCE 7."""

    sds: Positive
    """The design spectral acceleration at short periods, in g."""
    sd1: Positive
    """The design spectral acceleration at 1 s, in g."""
    tl: Positive = 8.0
    """The long-period transition period, in seconds."""

    def at(self, periods: np.ndarray, damping: float) -> np.ndarray:
        if damping != _ASCE_DAMPING:
            raise InputError("accelerogram.asce7 is a spectrum for damping = 0.05. For another, give it as a table.")
        corners = (_ASCE_RAMP_SHARE * self.sd1 / self.sds, self.sd1 / self.sds, self.tl)
        return _design_spectrum(periods, _ASCE_ZERO_PERIOD_SHARE * self.sds, self.sds, corners)


class SpectrumTable(CurveSpec):
    """A tabulated response spectrum, which is interpolated linearly on logarithmic axes, and from the period 0."""

    units: Units
    """The unit of the second column: that of a pseudo-acceleration, or of a pseudo-velocity."""
    against: Literal["period", "frequency"] = "period"
    """Whether the first column has periods in seconds or frequencies in Hz.
    Default: `"period"`, unless a heading such as `frequency[Hz]` says otherwise."""

    @cached_property
    def _rows(self) -> Curve:
        return self.read_curve("accelerogram.spectrum")

    @property
    def _is_headed_frequency(self) -> bool:
        return bool(_FREQUENCY_HEADING.search(self._rows.x_name))

    @property
    def _is_against_frequency(self) -> bool:
        if "against" in self.model_fields_set:
            return self.against == "frequency"
        return self._is_headed_frequency

    def notes(self) -> list[str]:
        return [*self._notes_on_axis(), *self._notes_on_units()]

    def _notes_on_units(self) -> list[str]:
        headed = usual_spelling(self._rows.y_units)
        if headed in (None, self.units) or self.file is None:
            return []
        return [
            Caution(
                f"{self.file.name}: the second column is headed {headed}, but `units` has it read in {self.units}. "
                f'If the heading is right, set units = "{headed}".'
            )
        ]

    def _notes_on_axis(self) -> list[str]:
        if not self._is_headed_frequency or self.against == "frequency" or self.file is None:
            return []
        reading = "so it is read as frequencies in Hz" if self._is_against_frequency else "but `against` says periods"
        return [Caution(f"{self.file.name}: the first column is headed {quoted(self._rows.x_name)}, {reading}.")]

    @cached_property
    def curve(self) -> Spectrum:
        """Rows with a zero say nothing, and are left out, except for an acceleration at the period 0."""
        table = self._rows
        kept = table.x * table.y > 0
        if np.count_nonzero(kept) < 2:
            raise InputError("accelerogram.spectrum needs two rows or more whose values are above zero.")
        if not self._is_against_frequency and self.units not in _VELOCITY_UNITS:
            kept = table.y > 0
        periods = table.x[kept]
        values = table.y[kept] * TO_SI[self.units]
        if self._is_against_frequency:
            periods = 1 / periods[::-1]
            values = values[::-1]
        if self.units in _VELOCITY_UNITS:
            values = values * 2 * np.pi / periods
        return Spectrum(periods, values)

    def at(self, periods: np.ndarray, damping: float) -> np.ndarray:
        known = self.curve.periods
        if periods[0] < known[0] * (1 - _ROUNDING) or periods[-1] > known[-1] * (1 + _ROUNDING):
            raise InputError(
                f"accelerogram.spectrum covers the periods {known[0]:.3g} to {known[-1]:.3g} s, and {periods[0]:.3g} "
                f"to {periods[-1]:.3g} s are asked for. Set accelerogram.periods, or check `against`."
            )
        return self.curve.at(periods)
