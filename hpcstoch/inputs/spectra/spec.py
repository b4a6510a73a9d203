"""The ``spectrum`` table. It gives a target between the points of a process, or a stationary one on a grid."""

import inspect
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.core.spec import InputFile, Positive, Whole
from hpcstoch.errors import InputError
from hpcstoch.inputs.covariance.kernels import length_of
from hpcstoch.inputs.covariance.matrix_functions import (
    Formulas,
    MatrixFunction,
    components_of,
    from_formulas,
)
from hpcstoch.inputs.covariance.moments_spec import ModelKeys, MomentsSpec
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.inputs.covariance.stationary import SpectralTarget
from hpcstoch.inputs.spectra.breakpoints import Interpolation, from_breakpoints
from hpcstoch.inputs.spectra.evolutionary import evolutionary_target, times_of
from hpcstoch.inputs.spectra.named import SPECTRA
from hpcstoch.inputs.spectra.stationary import (
    Convention,
    equal_steps_target,
    one_sided_density,
    radians_per_unit,
    require_convention,
    spectral_target,
)

# The ends of a range of frequencies are evaluated this far inside it, as a share of its width. Many wave spectra are
# 0 / 0 at zero, and rounding could put the upper end beyond the cut-off.
_INSIDE_ENDS = 1e-12


def _keys_of(density: Callable[..., np.ndarray]) -> ModelKeys:
    """The parameters of a named spectrum, after the frequency. Those with a default are optional."""
    _, *parameters = inspect.signature(density).parameters.values()
    return ModelKeys(
        required=[parameter.name for parameter in parameters if parameter.default is parameter.empty],
        optional=[parameter.name for parameter in parameters if parameter.default is not parameter.empty],
    )


class SpectrumSpec(MomentsSpec):
    """How the variance is spread over the frequencies. Give one of `name`, `formula` and `file`."""

    models: ClassVar = {name: _keys_of(density) for name, density in SPECTRA.items()}

    file: InputFile | None = None
    """With a `convention`, a row for each frequency: the frequency, then one density, or n x n of them row by row and
    perhaps as many imaginary parts. There is no power outside the rows. Without one, for `itam` and `positive-field`, a
    spectrum that changes over time: a row for each point, and a column for each of equally spaced frequencies from 0 to
    `max_frequency`."""
    formula: Formulas | None = None
    """A [formula](docs/inputs.md#formulas) of `f` in Hz, or of `w` in radians per unit, or of the wavenumbers `kx`,
    `ky`, `kz` and their length `k`, as `convention` says. For `field`, n components take n rows of n formulas, or one
    formula of their indices `i` and `j`. For `itam` and `positive-field`, one with `max_frequency` and no `convention`
    may also change with the time `t`."""
    name: str | None = None
    """A [spectrum of wind or waves](docs/inputs.md#spectra), for a process. It sets no variance."""
    imaginary: Formulas | None = None
    """For `field`, the imaginary parts of cross-spectra, in the form of `formula`."""
    convention: Convention | None = None
    """Whether a `formula` or `file` covers negative frequencies too, and whether it is per radian or per Hz. The
    one-sided ones are for a process only. A formula that has `max_frequency` and no convention is
    `"one-sided-angular"`."""
    interpolation: Interpolation | None = None
    """The axes on which straight lines join the rows of `file`. `"log-log"` suits the breakpoints of a vibration
    profile; coherencies stay linear. Default: `"linear"`."""
    max_frequency: Positive | None = None
    """Cuts the spectrum off. It is in Hz for a named spectrum and for `"one-sided-hz"`, and otherwise in radians per
    unit. `itam` and `positive-field` need it if the points are not equally spaced."""
    frequencies: Whole = Field(default=2048, ge=2, le=1_000_000)
    """For `itam` and `positive-field`, the number of frequencies over which they integrate up to `max_frequency`."""
    length: Positive | None = None
    """For `von-karman` and `kaimal`, the integral length scale of the turbulence."""
    speed: Positive | None = None
    """For `von-karman` and `kaimal`, the mean wind speed."""
    peak_period: Positive | None = None
    """For `jonswap`, the period at which the spectrum peaks."""
    gamma: float | None = Field(default=None, ge=1, le=100)
    """For `jonswap`, the factor by which the peak is raised. 1 gives the Pierson-Moskowitz spectrum. Default: 3.3."""

    @model_validator(mode="after")
    def _imaginary_has_real_part(self) -> Self:
        if self.imaginary is not None and self.formula is None:
            raise ValueError("imaginary goes with formula, which gives the real part.")
        return self

    @model_validator(mode="after")
    def _interpolation_has_rows(self) -> Self:
        if self.interpolation is not None and (self.file is None or self.convention is None):
            raise ValueError("interpolation joins the rows of a file, which needs its convention too.")
        return self

    def pairwise(self, points: np.ndarray) -> PairwiseTarget:
        """The target between the points of a process. Without a name or a convention it is evolutionary."""
        self._require_one_component("spectrum")
        if self.imaginary is not None:
            raise InputError("spectrum.imaginary belongs to cross-spectra of several components. Use the method field.")
        if self.name is None and self.convention is None:
            return self._evolutionary(points)
        times = times_of(points)
        mean_step = float(np.ptp(times)) / len(times) or 1.0
        spectrum = self.stationary((mean_step,), components=1)
        if spectrum.components > 1:
            raise InputError("spectrum: the file describes several components. Use the method field.")
        spectrum.is_mirrored(times.shape)  # refuses a two-sided spectrum that is not even
        if self.max_frequency is None:
            target = equal_steps_target(spectrum, times)
        else:
            highest = self.max_frequency * radians_per_unit(self._stationary_convention())
            angular = np.linspace(0, highest, self.frequencies)
            inside = angular.clip(highest * _INSIDE_ENDS, highest * (1 - _INSIDE_ENDS))
            target = evolutionary_target(one_sided_density(spectrum, inside), angular, points)
        return target if spectrum.has_variance else target.as_correlation(len(points))

    def stationary(self, spacing: tuple[float, ...], components: int) -> SpectralTarget:
        """The target on a grid. A formula of the indices ``i`` and ``j`` is evaluated for that many ``components``."""
        convention = self._stationary_convention()
        require_convention(convention, len(spacing))
        if self.name is not None:
            function = self._named(self.name)
        elif self.formula is not None:
            function = self._of_formulas(self.formula, len(spacing), components)
        else:
            function = from_breakpoints(*self._read_curves("spectrum", may_be_complex=True), self.interpolation)
        if self.max_frequency is not None:
            function = _cut_off(function, self.max_frequency)
        return spectral_target(function, spacing, convention, has_variance=self.name is None)

    def _evolutionary(self, points: np.ndarray) -> PairwiseTarget:
        if self.max_frequency is None:
            raise InputError(
                "spectrum: give max_frequency for an evolutionary spectrum S(w, t), or the convention of a "
                "stationary one."
            )
        if self.formula is not None:
            return evolutionary_target(self.formula, np.linspace(0, self.max_frequency, self.frequencies), points)
        power = self.read_matrix()
        return evolutionary_target(power, np.linspace(0, self.max_frequency, power.shape[1]), points)

    def _stationary_convention(self) -> Convention | None:
        if self.name is not None:
            return "one-sided-hz"
        if self.convention is None and self.formula is not None and self.max_frequency is not None:
            return "one-sided-angular"  # the spelling of an evolutionary spectrum, and so its convention
        return self.convention

    def _named(self, name: str) -> MatrixFunction:
        keys = self.models[name]
        parameters = self._values_of([*keys.required, *keys.optional])
        return lambda frequency: SPECTRA[name](frequency[0], **parameters)[..., None, None]

    def _of_formulas(self, real_formulas: Formulas, dimension: int, components: int) -> MatrixFunction:
        variables = _hertz_variables if self.convention == "one-sided-hz" else _angular_variables

        def parsed(formulas: Formulas, key: str) -> MatrixFunction:
            return from_formulas(formulas, variables, dimension=dimension, components=components, key=key)

        real = parsed(real_formulas, "spectrum.formula")
        if self.imaginary is None:
            return real
        imaginary = parsed(self.imaginary, "spectrum.imaginary")
        if components_of(imaginary, dimension) != components_of(real, dimension):
            raise InputError("spectrum.imaginary must be a matrix of the same size as spectrum.formula.")
        return lambda frequency: real(frequency) + 1j * imaginary(frequency)


def _cut_off(function: MatrixFunction, highest: float) -> MatrixFunction:
    return lambda frequency: np.where(length_of(frequency)[..., None, None] <= highest, function(frequency), 0.0)


def _hertz_variables(frequency: list[np.ndarray]) -> dict[str, np.ndarray]:
    return {"f": frequency[0]}


def _angular_variables(frequency: list[np.ndarray]) -> dict[str, np.ndarray]:
    variables = dict(zip(("kx", "ky", "kz"), frequency, strict=False))
    variables["k"] = length_of(frequency)
    if len(frequency) == 1:
        variables["w"] = frequency[0]
    return variables
