"""The job file of the method ``itam``."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.core.problem import Problem
from hpcstoch.core.validation import validate_arguments
from hpcstoch.errors import InputError, naming_points
from hpcstoch.gaussian.conditioning.problem import MeasuredProblem
from hpcstoch.gaussian.sobol import Noise
from hpcstoch.inputs.arguments import Objects
from hpcstoch.inputs.covariance.moments_spec import correlation_matrix
from hpcstoch.inputs.geometry import coordinates_of
from hpcstoch.inputs.marginals.pointwise import MarginalLaws
from hpcstoch.inputs.marginals.spec import MarginalSpec, laws_of_argument, values_at
from hpcstoch.inputs.measurements.spec import MeasurementsSpec, with_bare_names_to_fit
from hpcstoch.inputs.pairwise_job import PairwiseJob
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.inputs.value_units import ValueUnits, units_of_components
from hpcstoch.io.meshes.names import PointNames
from hpcstoch.methods.itam.components import SCALAR, Components
from hpcstoch.methods.itam.domain import PointDomain
from hpcstoch.methods.itam.model import ItamModel
from hpcstoch.methods.itam.options import ItamOptions
from hpcstoch.methods.itam.problem import ItamProblem

_MOST_COMPONENTS = 32  # a sparse sampler grows as the square of their number
_TARGET_TABLES = ("covariance", "correlation", "spectrum")

_ComponentCount = Annotated[int, Field(ge=1, le=_MOST_COMPONENTS)]
_ComponentNames = Annotated[list[str], Field(min_length=1, max_length=_MOST_COMPONENTS)]


class ItamJob(PairwiseJob):
    """Points, a marginal law for each component, and one target."""

    components: _ComponentCount | _ComponentNames | None = None
    """The names of the components, or the number of them that share `marginal`. Default: one for each marginal, called
    `X1`, `X2`, ..."""
    marginal: MarginalSpec | None = None
    """The law at each point. Its numbers may vary: as formulas of `x`, `y`, `z`, or `t` on a line, or as lists or files
    with a value for each point."""
    marginals: list[MarginalSpec] | None = Field(default=None, min_length=1, max_length=_MOST_COMPONENTS)
    """In place of `marginal`: a law for each component. `cross` in the target's table correlates them."""
    value_units: ValueUnits = None
    """The unit of the values, such as `"kPa"`, or a list with that of each component. It labels the result, and
    converts nothing. Default: the units in the table of `measurements`."""
    records: TableSpec | None = None
    """The target, as a row for each measured record and a column for each point. Without `marginal`, each point takes
    its own column as its law; with one, the column's mean and variance."""
    measurements: MeasurementsSpec | None = None
    """Values that every realization honours. A marginal or a target that is left out is fitted to them."""
    noise: Noise = "random"
    """`"sobol"` draws from a scrambled Sobol sequence, with which means converge faster: see
    [your own solver](docs/solver.md)."""
    itam: ItamOptions = Field(default_factory=ItamOptions)
    """How the fit and the sampling work."""

    _bare_names = model_validator(mode="before")(staticmethod(with_bare_names_to_fit))

    def problem(self, objects: Objects | None = None) -> Problem[ItamModel]:
        """The problem of these tables, and of the ``objects`` that ``fit_itam`` was given beside them."""
        objects = objects or {}
        return MeasuredProblem(self, objects, ItamJob._domain) if self.measurements else self._unconditional(objects)

    def _domain(self, objects: Objects) -> PointDomain:
        target_at = partial(self._without_cross()._target_at, objects=objects)
        return PointDomain(self._unconditional(objects), target_at, partial(self._laws_of_components, objects=objects))

    def _unconditional(self, objects: Objects) -> ItamProblem:
        self._require_one_target(("covariance", "correlation", "spectrum", "records"), objects)
        records = self.records.read_matrix() if self.records else objects.get("records")
        if records is not None:
            places = self._places(objects, records)
            self._averages(places, None, objects)
            laws = self._laws_of_components(places.points, objects)
            if len(laws) > 1 or self.components or "cross" in objects:
                raise InputError("records give one component here. For several on a time grid, use the method field.")
            units = units_of_components(self.value_units, 1)
            return ItamProblem.of_records(places, laws[0] if laws else None, records, self.itam, self.noise, units)

        scalar = self._without_cross()
        places, target = scalar._places_and_target(objects)
        with naming_points(PointNames(places.mesh).point):
            laws = self._laws_of_components(places.points, objects)
        if not laws:
            raise InputError(
                'marginal is missing: give a marginal that is a scipy.stats distribution, such as { name = "lognorm", '
                "params = { s = 0.5 } }, or observations."
            )
        components = self._components(len(laws), objects)
        averages = scalar._averages(places, target, objects)
        units = units_of_components(self.value_units, len(laws))
        all_laws = MarginalLaws.interleaved(laws)
        return ItamProblem(places, all_laws, target, self.itam, components, self.noise, averages, units)

    def _without_cross(self) -> Self:
        """The job of the target between points alone."""
        tables = {key: getattr(self, key) for key in _TARGET_TABLES}
        scalar = {key: table.model_copy(update={"cross": None}) for key, table in tables.items() if table}
        return self.model_copy(update=scalar)

    def _components(self, count: int, objects: Objects) -> Components:
        given = {f"{key}.cross": getattr(self, key).cross for key in _TARGET_TABLES if getattr(self, key)}
        given["cross"] = objects.get("cross")
        matrices = {key: value for key, value in given.items() if value is not None}
        if len(matrices) > 1:
            raise InputError(f"Give {' or '.join(matrices)}, not both.")
        key, matrix = next(iter(matrices.items()), ("cross", 0.0))
        if count == 1:
            if matrices:
                raise InputError(f"{key} correlates several components. Give marginals, with one for each of them.")
            return SCALAR
        names = self.components if isinstance(self.components, list) else [f"X{k + 1}" for k in range(count)]
        if len(set(names)) < count:
            raise InputError("components: give each a name of its own.")
        cross = correlation_matrix(matrix, count, key)
        cross = np.clip((cross + cross.T) / 2, -1, 1)
        np.fill_diagonal(cross, 1.0)
        return Components(tuple(names), cross)

    def _laws_of_components(self, points: np.ndarray, objects: Objects) -> list[MarginalLaws]:
        """An empty list if the job gives no marginal."""
        count = len(self.components) if isinstance(self.components, list) else self.components
        listed = self.marginals or objects.get("marginals")
        if listed is None:
            shared = self._laws(points, objects)
            return [] if shared is None else [shared] * (count or 1)
        if self.marginal or objects.keys() & {"marginal", "mean", "std"}:
            raise InputError(
                "marginals has the law and the moments of each component. Leave out marginal, mean and std."
            )
        if not isinstance(listed, list | tuple) or not 1 <= len(listed) <= _MOST_COMPONENTS:
            raise InputError(f"marginals must be a list of 1 to {_MOST_COMPONENTS} laws, one for each component.")
        if count not in (None, len(listed)):
            raise InputError(f"There are {count} components and {len(listed)} marginals. Give one for each.")
        return [_component_laws(given, points, f"marginals[{index}]") for index, given in enumerate(listed)]

    def _laws(self, points: np.ndarray, objects: Objects) -> MarginalLaws | None:
        coordinates = coordinates_of(points)
        moments = {key: objects[key] for key in ("mean", "std") if key in objects}
        if self.marginal:
            laws = self.marginal.laws(coordinates)
        elif "marginal" in objects:
            laws = laws_of_argument(objects["marginal"], len(points))
        elif moments:
            raise InputError("mean and std need a marginal to shift and stretch; pass marginal=records for their own.")
        else:
            return None
        for key, value in moments.items():
            if isinstance(value, str):
                moments[key] = values_at(value, coordinates, f"marginal.{key}")
        return laws.with_moments(**moments)


def _component_laws(given: Any, points: np.ndarray, key: str) -> MarginalLaws:
    """From a table, a dict with its keys, or what ``marginal`` takes from Python."""
    if isinstance(given, Mapping):
        given = validate_arguments(MarginalSpec, given, key)
    if isinstance(given, MarginalSpec):
        return given.laws(coordinates_of(points), key)
    return laws_of_argument(given, len(points))
