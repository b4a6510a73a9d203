"""The marginal laws that a job states, which may depend on the coordinates of the grid or of the coherent points."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.inputs.formulas.formula import parse_formula
from hpcstoch.inputs.geometry import GridSpec
from hpcstoch.inputs.marginals.per_point import per_point
from hpcstoch.inputs.marginals.pointwise import MarginalLaws
from hpcstoch.inputs.marginals.spec import Coordinates, MarginalSpec, values_at
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.methods.field.trend import Trend
from hpcstoch.parallel.team import Team

#: Each shape of a law takes a table, and about 10 ms to make it.
_MOST_SHAPES = 2000


@dataclass(frozen=True)
class TrendRequest:
    """A ``Trend`` before its tables are made."""

    origin: tuple[float, ...]
    shape: tuple[int, ...]
    laws: MarginalLaws

    @property
    def changes_shape(self) -> bool:
        return bool(np.ptp(self.laws.law.reshape(-1, self.shape[-1]), axis=0).any())

    def typical(self) -> MarginalLaws:
        """For each column, the law of a cell in the middle of the shapes, and then of the spreads."""
        columns = self.shape[-1]
        spreads = np.where(np.isnan(self.laws.std), self.laws.scale, self.laws.std)
        chosen = []
        for column in range(columns):
            cells = np.arange(column, len(spreads), columns)
            cells = cells[spreads[cells] > 0] if spreads[cells].any() else cells
            chosen.append(cells[np.lexsort([spreads[cells], self.laws.law[cells]])[len(cells) // 2]])
        return self.laws.at(np.array(chosen))

    def tabulate(self, team: Team) -> Trend:
        return Trend.of(self.origin, self.shape, self.laws.tabulate(team))


@dataclass(frozen=True)
class MarginalRequest:
    """A law for each column, where a column is a component or stands for all of them."""

    tables: dict[str, MarginalSpec]  # by key
    given: MarginalLaws | None  # in their place, from Python
    moments: dict[str, Any]  # the arguments ``mean`` and ``std``: formulas, numbers, or numbers for each component
    grid: GridSpec
    places: Coordinates  # of the components, if they are points in space

    @property
    def takes_moments(self) -> bool:
        """Whether ``laws`` applies the ``moments``. Plain numbers wait until the number of components is known."""
        return bool(self._used_names) or any(isinstance(value, str) for value in self.moments.values())

    def laws(self) -> tuple[MarginalLaws, TrendRequest | None]:
        """The law of each column, which is the typical one if there is a trend."""
        used = self._used_names
        axes = {name: axis for name, axis in self._axis_names.items() if name in used}
        sizes = [size if axis in axes.values() else 1 for axis, size in enumerate(self.grid.sizes)]
        lines = zip(self.grid.origin, self.grid.steps, sizes, strict=True)
        mesh = np.meshgrid(*(start + step * np.arange(size) for start, step, size in lines), indexing="ij")
        coordinates = {name: mesh[axis].ravel() for name, axis in self._axis_names.items()}
        by_place = bool(used & self.places.keys())
        if not axes:
            return self._at(coordinates, by_place), None

        cells = math.prod(sizes)
        if cells > _MOST_SHAPES:  # A sample of the cells finds a hopeless case before each has a law of its own.
            sample = np.linspace(0, cells - 1, 2 * _MOST_SHAPES).astype(int)
            _require_few_shapes(
                self._at({name: line[sample] for name, line in coordinates.items()}, by_place).settled()
            )
        laws = _require_few_shapes(self._at(coordinates, by_place).settled())
        trend = TrendRequest(self.grid.origin, (*sizes, len(laws.law) // cells), laws)
        return trend.typical(), trend

    def laws_at(self, places: np.ndarray) -> MarginalLaws:
        """At each of the ``places``, (n, dimensions), which need not lie on the grid, the laws of all columns."""
        coordinates = {name: places[:, axis] for name, axis in self._axis_names.items()}
        return self._at(coordinates, by_place=bool(self._used_names & self.places.keys()))

    @property
    def _axis_names(self) -> dict[str, int]:
        if self.grid.dimension > 1:
            return {name: axis for axis, name in enumerate("xyz"[: self.grid.dimension])}
        return {"t": 0} if self.places else {"t": 0, "x": 0}

    @cached_property
    def _used_names(self) -> set[str]:
        """The coordinates that any formula has. A list or file has a value for every point of the grid."""
        known = [*self._axis_names, *self.places]
        stated = [(key, value) for key, value in self.moments.items() if isinstance(value, str)]
        for key, table in self.tables.items():
            stated += [(f"{key}.{name}", value) for name, value in _varying_values(table)]
        used: set[str] = set()
        for key, value in stated:
            if isinstance(value, str):
                used |= parse_formula(value, known, key).used
            elif np.size(value.read_matrix() if isinstance(value, TableSpec) else value) > 1:
                used |= self.places.keys() or self._axis_names.keys()
        return used

    def _at(self, coordinates: Coordinates, by_place: bool) -> MarginalLaws:
        """At each of the ``coordinates`` in turn, the laws of all columns."""
        cells = len(next(iter(coordinates.values())))
        if by_place and len(self.tables) > 1:
            raise InputError(
                "marginals: a formula of the points' coordinates belongs in marginal, which all points share."
            )
        if self.given is not None:
            columns = len(next(iter(self.places.values()))) if by_place else len(self.given.law)
            laws = self.given.at(np.arange(cells * columns) % len(self.given.law))
        elif by_place:
            ((key, table),) = self.tables.items()
            columns = len(next(iter(self.places.values())))
            laws = table.laws(self._of_columns(coordinates, columns, by_place), key)
        else:
            columns = len(self.tables)
            parts = [table.laws(coordinates, key) for key, table in self.tables.items()]
            laws = parts[0] if len(parts) == 1 else MarginalLaws.interleaved(parts)
        if not self.takes_moments:
            return laws
        everywhere = self._of_columns(coordinates, columns, by_place)
        moments = {
            key: values_at(value, everywhere, key)
            if isinstance(value, str)
            else np.tile(per_point(value, columns, key), cells)
            for key, value in self.moments.items()
        }
        return laws.with_moments(moments.get("mean"), moments.get("std")) if moments else laws

    def _of_columns(self, coordinates: Coordinates, columns: int, by_place: bool) -> Coordinates:
        cells = len(next(iter(coordinates.values())))
        of_places = {name: np.tile(line, cells) for name, line in self.places.items()} if by_place else {}
        return {name: np.repeat(line, columns) for name, line in coordinates.items()} | of_places


def _varying_values(table: MarginalSpec) -> Iterable[tuple[str, Any]]:
    yield from ((f"params.{name}", value) for name, value in table.params.items())
    yield from ((name, getattr(table, name)) for name in ("mean", "std", "cv", "zeros"))
    yield from (("bounds", bound) for bound in table.bounds or [])


def _require_few_shapes(laws: MarginalLaws) -> MarginalLaws:
    if len(laws.laws) > _MOST_SHAPES:
        raise InputError(
            f"marginal: the law takes more than {_MOST_SHAPES:,} shapes over the grid. Give mean with a constant cv, "
            "which keeps the shape, or let it change along one axis only, or use the method itam."
        )
    return laws
