"""The ``measurements`` table of a job file, and the same from Python."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.core.spec import Finite, InputFile, Spec
from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.inputs.arguments import Arguments
from hpcstoch.inputs.marginals.families import SCIPY_NAMES
from hpcstoch.inputs.measurements.table import BELOW, Measurements
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.io.one_or_more import ONE_OR_MORE
from hpcstoch.io.tables.names import listed
from hpcstoch.io.tables.options import TableOptions
from hpcstoch.io.tables.readings import UNDETECTED, Readings, read_readings, readings_in_memory

#: Their covariance matrix is held whole, and takes 800 MB at this size.
MOST_MEASUREMENTS = 10_000

_UNITS = re.compile(r" ?[(\[].*[)\]]$")
#: The axis for which a surveyor's word stands.
_SURVEY_AXES = {"easting": "x", "east": "x", "northing": "y", "north": "y", "elevation": "z"}


_PositiveFamily = Literal["lognorm", "gamma", "weibull_min"]
_KernelName = Literal["exponential", "spherical", "matern", "gaussian"]
#: A number or the name of a column: one for all components, or one for each.
_ByComponent = Annotated[list[Finite | str], ONE_OR_MORE, Field(min_length=1)]
_Thresholds = Annotated[list[Finite], ONE_OR_MORE, Field(max_length=32)]


class FitOptions(Spec):
    """The choices for what the job leaves to be fitted. The likelihood decides those that are not given."""

    marginal: Literal["norm", _PositiveFamily] | None = None
    """The family of the fitted law. Default: the likeliest."""
    correlation: _KernelName | None = None
    """The fitted kernel. `"matern"` has the smoothness 1.5. Default: the likeliest of the first three."""
    anisotropic: bool | None = None
    """Whether each axis has a length of its own. Default: if the Bayesian information criterion favours that."""


class MeasurementsSpec(TableSpec):
    """[Values measured on the site](docs/measurements.md), which every realization honours."""

    file: InputFile | None = None  # type: ignore[assignment]
    """A row for each place: its coordinates, and then a value for each component. A cell may be empty, or a limit such
    as `<0.5`."""
    error: _ByComponent | None = None
    """The standard deviation of a normal error of the values: a number or the name of a column, for all components or
    for each. An empty cell or 0 is exact, and limits have no error. Default: 0."""
    relative_error: _ByComponent | None = None
    """In place of `error`: that of the values' logarithms, so 0.05 is about 5%."""
    detection_limit: _ByComponent | None = None
    """In the forms of `error`. A value at or below it, or a cell such as `ND`, only says that the value lies below
    it."""
    thresholds: _Thresholds | dict[str, _Thresholds] | None = None
    """Report at each point the probability of a value above each of these: for all components, or by the name of each.
    Default: the rounded 10%, 50% and 90% quantiles of the law in the middle of the field."""
    pointwise: bool = True
    """`false` keeps no mean, deviation and probabilities of each point. Each of those takes about 120 bytes a value on
    every rank."""
    fit: FitOptions = Field(default_factory=FitOptions)
    """Narrows the fit of a marginal or a correlation that the job leaves out."""

    @model_validator(mode="after")
    def _one_kind_of_error(self) -> Self:
        if self.error and self.relative_error:
            raise ValueError("give error or relative_error, not both.")
        return self

    def measurements(self, data: Any, dimension: int, names: Sequence[str] | None) -> tuple[Measurements, list[str]]:
        """Those of the file, or else of Python's ``data``, with notes on how they were read.

        ``names`` are those of the components. None leaves them to the table, and none at all stands for a scalar.
        """
        table = self._table(data)
        of_places, of_values = _roles(table, dimension, names, is_ordered=self.columns is not None)
        labels = tuple(names or [table.names[column] for column in of_values.values()])
        values = np.full((len(table.rows), len(labels)), np.nan)
        sides = np.zeros(values.shape, np.int8)
        values[:, list(of_values)] = table.values[:, list(of_values.values())]
        sides[:, list(of_values)] = table.sides[:, list(of_values.values())]

        limits = self._by_cell("detection_limit", table, len(labels))
        lacks_limit = ((sides == UNDETECTED) & np.isnan(limits)).any(axis=1)
        if lacks_limit.any():
            raise InputError(
                f"measurements: {table.source}, {table.row_word} {table.rows[lacks_limit.argmax()]} has a value that "
                "was not detected. Write its limit, as in <0.5, or give measurements.detection_limit."
            )
        undetected = ((values <= limits) & (sides == 0)) | (sides == UNDETECTED)
        values[undetected] = limits[undetected]
        sides[undetected] = BELOW
        error_key = "relative_error" if self.relative_error else "error"
        errors = np.nan_to_num(self._by_cell(error_key, table, len(labels)))
        errors[(sides != 0) | ((values == 0) & bool(self.relative_error))] = 0.0

        row, component = np.nonzero(~np.isnan(values))
        found = Measurements(
            source=table.source,
            row_word=table.row_word,
            names=labels,
            rows=table.rows[row],
            places=np.where(table.sides == 0, table.values, np.nan)[row][:, of_places],
            component=component,
            value=values[row, component],
            side=sides[row, component],
            error=errors[row, component],
            relative=bool(self.relative_error),
            units=tuple(table.units[of_values[k]] if k in of_values else "" for k in range(len(labels))),
            place_units=table.units[of_places[0]],
        )
        _require_usable(found, error_key)
        note = (
            f"{table.source}: {len(found):,} measurements of {listed([table.names[k] for k in of_values.values()])}, "
            f"at the coordinates {listed([table.names[k] for k in of_places])}."
        )
        return found, [*table.notes, note]

    def thresholds_of(self, names: Sequence[str]) -> list[list[float] | None]:
        """Those of each component, or None where none are given."""
        if not isinstance(self.thresholds, dict):
            return [self.thresholds] * len(names)
        if unknown := sorted(self.thresholds.keys() - set(names)):
            hint = did_you_mean(unknown[0], names)
            raise InputError(f"measurements.thresholds: there is no component '{unknown[0]}'.{hint}")
        return [self.thresholds.get(name) for name in names]

    def _table(self, data: Any) -> Readings:
        if (self.file is None) == (data is None):
            raise InputError('measurements: give file = "boreholes.csv" or, from Python, data; but not both.')
        options = TableOptions(**{name: getattr(self, name) for name in TableOptions.model_fields})
        entries = [*(self.error or self.relative_error or []), *(self.detection_limit or [])]
        extras = [entry for entry in entries if isinstance(entry, str)]
        try:
            return read_readings(self.file, options, extras) if self.file else readings_in_memory(data, options, extras)
        except InputError as error:
            raise InputError(f"measurements: {error}") from None

    def _by_cell(self, key: str, table: Readings, components: int) -> np.ndarray:
        """(rows, components): what a key states, or NaN."""
        entries = getattr(self, key) or [np.nan]
        if len(entries) not in (1, components):
            raise InputError(f"measurements.{key} has {len(entries)} entries. Give one, or {components}.")
        columns = [table.extras[each] if isinstance(each, str) else np.full(len(table.rows), each) for each in entries]
        return np.column_stack(columns * (components // len(entries)))


def with_bare_names_to_fit(keys: Any) -> Any:
    """The keys of a job, where a ``marginal`` or ``correlation`` that has only a name has become a choice of the fit.

    A bare normal law is complete, and stays the standard one.
    """
    table = keys.get("measurements") if isinstance(keys, Mapping) else None
    if not isinstance(table, Mapping) or not isinstance(table.get("fit", {}), Mapping):
        return keys
    choices = {}
    for key, names in {"marginal": get_args(_PositiveFamily), "correlation": get_args(_KernelName)}.items():
        given = keys.get(key)
        if isinstance(given, Mapping) and given.keys() == {"name"}:
            name = SCIPY_NAMES.get(str(given["name"]), given["name"]) if key == "marginal" else given["name"]
            if name in names:
                choices[key] = name
    others = {key: value for key, value in keys.items() if key not in choices}
    return others | {"measurements": {**table, "fit": {**table.get("fit", {}), **choices}}} if choices else keys


def add_measurements(arguments: Arguments, measurements: Any) -> None:
    """A path, a table in memory, or a dict with the keys of the job's table, where ``data`` may replace ``file``."""
    if measurements is None:
        return
    if isinstance(measurements, str | os.PathLike):
        keys = {"file": measurements}
    elif isinstance(measurements, Mapping) and measurements.keys() & {"file", "data"}:
        keys = dict(measurements)
    else:
        keys = {"data": measurements}
    if "data" in keys:
        arguments.objects["measurements"] = keys.pop("data")
    arguments.tables["measurements"] = keys


def _named_coordinates(bare: list[str], dimension: int, is_ordered: bool) -> list[int] | None:
    """Their columns, if the ``bare`` names tell them. Only x, y and z overrule an order that the user has chosen."""
    choices = [(bare, "xyz"[:dimension])]
    if not is_ordered:
        surveyed = [_SURVEY_AXES.get(name, name) for name in bare]
        choices.append((surveyed, "xyz"[:dimension]))
        if dimension == 2 and "z" in surveyed[:-1]:
            choices.append((surveyed, "xz"))  # an upright section
    for names, axes in choices:
        if set(axes) <= set(names):
            return [names.index(axis) for axis in axes]
    return None


def _roles(
    table: Readings, dimension: int, names: Sequence[str] | None, is_ordered: bool
) -> tuple[list[int], dict[int, int]]:
    """The columns of the coordinates, and by component that of its values: by their names, or else by their order."""
    bare = [_UNITS.sub("", name).casefold() for name in table.names]
    named = _named_coordinates(bare, dimension, is_ordered)
    are_named = named is not None
    of_places = named or list(range(dimension))
    others = [column for column in range(len(bare)) if column not in of_places]
    by_name = {
        component: column
        for component, name in enumerate(names or [])
        for column in others
        if name.casefold() in (bare[column], table.names[column].casefold())
    }
    later = [column for column in others if column > min(of_places)]  # one before them numbers the boreholes
    fits_by_order = len(later) == max(len(names), 1) if names is not None else len(later) > 0
    has_further_axis = dimension > 1 and len(later) > 1 and "z" in [bare[column] for column in later]
    if by_name and (len(by_name) == len(others) or (are_named and (len(by_name) == len(later) or not fits_by_order))):
        return of_places, by_name
    if fits_by_order and not has_further_axis and all(later[k] == column for k, column in by_name.items()):
        return of_places, dict(enumerate(later))
    wanted = f"a value for each of {listed(names)}" if names else "the value"
    raise InputError(
        f"measurements: {table.source} has numbers in {listed(table.names)}. It needs {dimension} coordinate(s), and "
        f"then {wanted}. Choose those with columns = [...]."
    )


def _require_usable(found: Measurements, error_key: str) -> None:
    if not len(found):
        raise InputError(f"measurements: {found.source} has no values.")
    if len(found) > MOST_MEASUREMENTS:
        raise InputError(
            f"measurements: {found.source} has {len(found):,} values, and the limit is {MOST_MEASUREMENTS:,}. Average "
            "those that lie closer together than the points of the field."
        )
    unplaced = np.isnan(found.places).any(axis=1)
    if unplaced.any():
        raise found.refusal(int(unplaced.argmax()), "lacks a coordinate. Give it as a number, or remove the row.")
    if found.error.min() < 0:
        raise found.refusal(int(found.error.argmin()), f"has a negative {error_key}. Give a standard deviation.")
