"""The job file of the method ``field``."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.core.problem import Problem
from hpcstoch.core.spec import Job
from hpcstoch.core.validation import validate_arguments
from hpcstoch.errors import InputError
from hpcstoch.gaussian.conditioning.problem import MeasuredProblem
from hpcstoch.gaussian.sobol import Noise
from hpcstoch.inputs.arguments import Objects
from hpcstoch.inputs.covariance.matrix_functions import from_python
from hpcstoch.inputs.covariance.moments_spec import correlation_matrix
from hpcstoch.inputs.covariance.spec import CorrelationSpec, CovarianceSpec, lag_target
from hpcstoch.inputs.covariance.stationary import SpectralTarget, StationaryTarget
from hpcstoch.inputs.geometry import GridSpec
from hpcstoch.inputs.marginals.copula_spec import CopulaSpec
from hpcstoch.inputs.marginals.pointwise import MarginalLaws
from hpcstoch.inputs.marginals.spec import MarginalSpec, is_list_of_laws, laws_of_argument
from hpcstoch.inputs.measurements.spec import MeasurementsSpec, with_bare_names_to_fit
from hpcstoch.inputs.records.series import Records
from hpcstoch.inputs.records.spec import RecordsSpec, records_of_array
from hpcstoch.inputs.spectra.coherence import CoherenceSpec, CoherentPoints
from hpcstoch.inputs.spectra.spec import SpectrumSpec
from hpcstoch.inputs.spectra.stationary import spectral_target
from hpcstoch.inputs.value_units import ValueUnits, units_of_components
from hpcstoch.methods.field.by_coherence import CrossSpectrum
from hpcstoch.methods.field.domain import GridDomain
from hpcstoch.methods.field.law_spec import LawRequest, MapSpec, UniformSpec, copula_request, function_request
from hpcstoch.methods.field.marginal_request import MarginalRequest
from hpcstoch.methods.field.model import FieldModel
from hpcstoch.methods.field.options import FieldOptions
from hpcstoch.methods.field.problem import FieldProblem

MOST_COMPONENTS = 1000

_ComponentCount = Annotated[int, Field(ge=1, le=MOST_COMPONENTS)]
_ComponentNames = Annotated[list[str], Field(min_length=1)]
_TARGETS = ("correlation", "covariance", "spectrum", "records")


class FieldJob(Job):
    """A grid, the law at one point and one target."""

    grid: GridSpec | None = None
    """Where the values lie. One axis makes a process, whose axis is `time`. Only a job with `records` may leave it out,
    and then takes their length."""
    components: _ComponentCount | _ComponentNames | None = None
    """The number of components, or their names. Default: as many as the law or the target has."""
    marginal: MarginalSpec | None = None
    """The law of every component. Formulas of `x`, `y`, `z`, or `t` for a process, give it a trend. Give the law as one
    of `marginal`, `marginals`, `uniform` and `map`."""
    marginals: list[MarginalSpec] | None = Field(default=None, min_length=1, max_length=MOST_COMPONENTS)
    """A law for each component."""
    copula: CopulaSpec | None = None
    """How the components depend on each other at one point, for up to 6 of them. Default: a Gaussian copula that
    follows from the target."""
    uniform: UniformSpec | None = None
    """The law, as a point that is uniform in a disk, a ball or a simplex."""
    map: MapSpec | None = None
    """The law, as formulas of independent uniform variables."""
    value_units: ValueUnits = None
    """The unit of the values, such as `"kPa"`, or a list with that of each component. It labels the result, and
    converts nothing. Default: the units in the table of `records` or `measurements`."""
    correlation: CorrelationSpec | None = None
    """The target, as the correlation at each lag. Give one of `correlation`, `covariance`, `spectrum` and `records`."""
    covariance: CovarianceSpec | None = None
    """The target, as the covariance at each lag. The law sets the variances, so this is divided by its own."""
    spectrum: SpectrumSpec | None = None
    """The target, as a power spectrum. The law sets the variances, so this is divided by its own."""
    coherence: CoherenceSpec | None = None
    """Points in space that each have the scalar `spectrum` and become the components, and the cross-spectrum of two of
    them as a share of that spectrum."""
    records: RecordsSpec | None = None
    """A [measured series](docs/records.md) to imitate, with a row for each step and a column for each component. It
    gives the target and, unless the job has one, the law."""
    measurements: MeasurementsSpec | None = None
    """Values that every realization honours. A marginal or a correlation that is left out is fitted to them."""
    noise: Noise = "random"
    """`"sobol"` draws from a scrambled Sobol sequence, with which means converge faster: see
    [your own solver](docs/solver.md)."""
    field: FieldOptions = Field(default_factory=FieldOptions)
    """How the fit and the sampling work."""

    _bare_names = model_validator(mode="before")(staticmethod(with_bare_names_to_fit))

    def problem(self, objects: Objects | None = None) -> Problem[FieldModel]:
        """The problem of these tables, and of the ``objects`` that ``fit_field`` was given beside them."""
        objects = objects or {}
        return MeasuredProblem(self, objects, FieldJob._domain) if self.measurements else self._unconditional(objects)

    def _domain(self, objects: Objects) -> GridDomain:
        problem = self._unconditional(objects)
        grid = self._grid(self._records(objects)[0], objects)
        places = self.coherence.places() if self.coherence else None
        return GridDomain(problem, grid, self._marginal_request(grid, places, objects))

    def _unconditional(self, objects: Objects) -> FieldProblem:
        if sum(key in objects or getattr(self, key) is not None for key in _TARGETS) != 1:
            raise InputError("Give one of correlation, covariance, spectrum and records.")
        places = self.coherence.places() if self.coherence else None
        records, notes = self._records(objects)
        grid = self._grid(records, objects)
        request = self._marginal_request(grid, places, objects)
        marginals, trend = request.laws() if request else (None, None)
        if request and request.takes_moments:
            objects = {key: value for key, value in objects.items() if key not in request.moments}
        if any(grid.origin) and trend is None and not self.measurements:
            notes.append("A stationary field has no origin: the result's coordinates are measured from grid.start.")

        # The number of components comes from the first of these that has one: the key, the marginals, the target.
        count = len(self.components) if isinstance(self.components, list) else self.components
        if count is None and marginals is not None and len(marginals.law) > 1:
            count = len(marginals.law)
        target: StationaryTarget
        seasons = None
        cross_spectrum = None
        if places is not None:
            cross_spectrum = self._coherent_spectrum(places, grid, objects)
            law = self._law(marginals, cross_spectrum.components, objects)
            target = cross_spectrum.leading(cross_spectrum.components)
        elif records is None:
            target_components = self._target(grid, 1, objects).components
            if count is None and target_components > 1:
                count = target_components
            law = self._law(marginals, count, objects)
            target = self._target(grid, law.components, objects)
            if self.spectrum and grid.dimension == 1 and target_components < target.components:  # a formula of i and j
                cross_spectrum = CrossSpectrum(target.components, partial(self.spectrum.stationary, grid.steps))
        else:
            observed, target, seasons, on_records = records.likeness(grid.steps[0], grid.sizes[0])
            notes += on_records
            has_law = marginals is not None or self.uniform or self.map or "map" in objects
            if seasons and (has_law or self.copula or {"mean", "std"} & set(objects) or self.field.sampling != "exact"):
                raise InputError(
                    "Seasons and trends take their law from the records: give no marginal, copula, uniform, map, mean, "
                    "std or field.sampling beside them."
                )
            marginals = marginals if has_law else observed
            law = self._law(marginals, count or len(records.names), objects)

        if target.components not in (law.components, 1) or count not in (law.components, None):
            sizes = f"{law.components} in the law, {target.components} in {target.key}"
            asked = f", {count} in components" if self.components else ""
            raise InputError(f"The numbers of components differ: {sizes}{asked}.")
        if law.marginals is not None:
            notes += (trend.laws if trend else law.marginals).notes()
        # Kriging between near measurements would magnify the rounding of single precision.
        options = self.field.model_copy(update={"precision": "double"}) if self.measurements else self.field
        recorded_units = records.units if records and len(records.units) == law.components else ()
        return FieldProblem(
            shape=grid.sizes,
            units=grid.units,
            names=self._names(law.components, records, places),
            law=law,
            target=target,
            cross=self._cross(target, law.components),
            options=options,
            notes=tuple(notes),
            seasons=seasons,
            trend=trend,
            cross_spectrum=cross_spectrum,
            noise=self.noise,
            value_units=units_of_components(self.value_units, law.components) or recorded_units,
        )

    @property
    def _moments(self) -> CorrelationSpec | SpectrumSpec | None:
        return self.correlation or self.covariance or self.spectrum

    def _records(self, objects: Objects) -> tuple[Records | None, list[str]]:
        """The records, if there are any, and notes on how they were read."""
        if self.records:
            return self.records.records()
        if "records" in objects:
            return records_of_array(objects["records"], objects), []
        if unused := sorted({"seasons", "harmonics", "trend"} & set(objects)):
            raise InputError(f"{' and '.join(unused)} would have no effect without records.")
        return None, []

    def _grid(self, records: Records | None, objects: Objects) -> GridSpec:
        """The grid. Records give it a default length and, if they have times, their step."""
        if records is None:
            if self.grid is None:
                raise InputError(
                    "grid is missing. Give, for instance, grid = { shape = [512, 512], spacing = [1.0, 1.0] }."
                )
            return self.grid
        default = {"shape": len(records.values), "spacing": objects.get("spacing")}
        grid = self.grid or validate_arguments(GridSpec, default, "grid")
        if grid.dimension > 1:
            raise InputError("grid.shape: records describe a process, so give one number, the length wanted.")
        if records.step is None:
            return grid
        states_step = grid.spacing is not None or grid.stop is not None
        if states_step and not records.step.agrees_with(grid.steps[0]):
            raise InputError(
                f"grid.spacing: look-alikes keep the step of the records, {records.step}. Give grid.shape alone."
            )
        return GridSpec(start=grid.start, shape=list(grid.sizes), spacing=[records.step.size], units=records.step.units)

    def _target(self, grid: GridSpec, components: int, objects: Objects) -> StationaryTarget:
        if self._moments:
            return self._moments.stationary(grid.steps, components)
        if "spectrum" in objects:
            return spectral_target(from_python(objects["spectrum"], "spectrum"), grid.steps, objects.get("convention"))
        key = "covariance" if "covariance" in objects else "correlation"
        return lag_target(key, from_python(objects[key], key), grid.steps)

    def _coherent_spectrum(self, places: CoherentPoints, grid: GridSpec, objects: Objects) -> CrossSpectrum:
        spectrum = self._target(grid, len(places.points), objects) if self.spectrum or "spectrum" in objects else None
        if not isinstance(spectrum, SpectralTarget) or spectrum.components > 1 or grid.dimension > 1:
            raise InputError(
                "coherence goes with the scalar spectrum of a process. Give grid the one axis of time, and the points "
                "in coherence.grid or coherence.points."
            )
        return CrossSpectrum(len(places.points), partial(places.cross_spectrum, spectrum))

    def _marginal_request(
        self, grid: GridSpec, places: CoherentPoints | None, objects: Objects
    ) -> MarginalRequest | None:
        if self.marginal and self.marginals:
            raise InputError("Give marginal, for all components, or marginals, with one for each; not both.")
        tables = {f"marginals[{k}]": each for k, each in enumerate(self.marginals or [])}
        given = None
        if self.marginal:
            tables = {"marginal": self.marginal}
        elif "marginal" in objects:
            tables, given = _marginal_argument(objects["marginal"])
        moments = {key: objects[key] for key in ("mean", "std") if key in objects}
        if not tables and given is None:
            if any(isinstance(value, str) for value in moments.values()):
                raise InputError("mean and std: a formula needs a marginal beside it.")
            return None
        return MarginalRequest(tables, given, moments, grid, places.coordinates if places else {})

    def _law(self, marginals: MarginalLaws | None, count: int | None, objects: Objects) -> LawRequest:
        """The law at one point. ``count`` is the number of components, if anything has given it."""
        ways = [marginals, self.uniform, self.map, objects.get("map")]
        if sum(way is not None for way in ways) != 1 or (self.copula and marginals is None):
            raise InputError("Give the law in one way: marginal or marginals, perhaps with a copula; uniform; or map.")
        if marginals is not None:
            return self._law_of_marginals(marginals, count, objects)
        if "mean" in objects or "std" in objects:
            raise InputError("mean and std shift and stretch a marginal, and do not apply to uniform or map.")
        if self.uniform:
            return self.uniform.request(count)
        if self.map:
            return self.map.request()
        return function_request(objects["map"], objects.get("uniforms"))

    def _law_of_marginals(self, marginals: MarginalLaws, count: int | None, objects: Objects) -> LawRequest:
        if len(marginals.law) == 1:
            fewest = 2 if self.copula else 1
            marginals = marginals.at(np.zeros(count or fewest, dtype=int))
        marginals = marginals.with_moments(objects.get("mean"), objects.get("std")).settled()
        if self.copula:
            return copula_request(self.copula, marginals)
        return LawRequest(len(marginals.law), marginals)

    def _cross(self, target: StationaryTarget, components: int) -> np.ndarray | None:
        if self._moments is None or self._moments.cross is None:
            return None
        if target.components > 1 or components == 1:
            raise InputError(f"{target.key}.cross turns one scalar model into a matrix for 2 components or more.")
        return correlation_matrix(self._moments.cross, components, f"{target.key}.cross")

    def _names(self, components: int, records: Records | None, places: CoherentPoints | None) -> tuple[str, ...]:
        if isinstance(self.components, list):
            return tuple(self.components)
        if places is not None:
            return places.names()
        if records is not None and len(records.names) == components:
            return tuple(records.names)
        if components == 1:
            return ("X",)
        return tuple(f"X{number}" for number in range(1, components + 1))


def _marginal_argument(marginal: Any) -> tuple[dict[str, MarginalSpec], MarginalLaws | None]:
    """A list of dicts is as many tables, whose values may be formulas. All else is a law already."""
    if not is_list_of_laws(marginal):
        has_columns = isinstance(marginal, np.ndarray) and marginal.ndim == 2
        return {}, laws_of_argument(marginal, marginal.shape[1] if has_columns else 1)
    if not all(isinstance(each, Mapping) for each in marginal):
        return {}, laws_of_argument(marginal, len(marginal))
    keys = [f"marginal[{k}]" for k in range(len(marginal))]
    return {key: validate_arguments(MarginalSpec, each, key) for key, each in zip(keys, marginal, strict=True)}, None
