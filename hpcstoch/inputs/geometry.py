"""Where a process or field is wanted: on a regular grid, or at listed points such as the nodes of a mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from hpcstoch.core.spec import Finite, Positive, Spec, Whole
from hpcstoch.errors import InputError
from hpcstoch.inputs.point_tables import read_points
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.io.meshes.mesh import Mesh
from hpcstoch.io.one_or_more import ONE_OR_MORE

#: For the methods that hold a covariance matrix, which takes 7.2 GB at this size.
MOST_DENSE_POINTS = 30_000
_MOST_LISTED_POINTS = 50_000_000  # a sparse sampler of more would take over 15 GB
MOST_DIMENSIONS = 3
_MOST_ALONG_AXIS = 2**30  # no realization may have more values than this in all


_AxisSize = Annotated[int, Field(ge=2, le=_MOST_ALONG_AXIS)]
_WholeAxisSize = Annotated[Whole, Field(ge=2, le=_MOST_ALONG_AXIS)]
_ForEachAxis = Field(min_length=1, max_length=MOST_DIMENSIONS)


class GridSpec(Spec):
    """A regular grid of 1 to 3 axes. Give `stop` and `points`, or else `shape` and perhaps `spacing`."""

    start: Finite | list[Finite] = 0.0
    """The first coordinate, for all axes or for each. The results of `field` measure their coordinates from it."""
    stop: Finite | Annotated[list[Finite], _ForEachAxis] | None = None
    """The last coordinate, for all axes or for each."""
    points: _WholeAxisSize | Annotated[list[_WholeAxisSize], _ForEachAxis] | None = None
    """The number of points from `start` to `stop`, both included, for all axes or for each."""
    shape: Annotated[list[_AxisSize], ONE_OR_MORE, _ForEachAxis] | None = None
    """The number of points along each axis."""
    spacing: Annotated[list[Positive], ONE_OR_MORE] | None = None
    """The distance between neighbours, for all axes or for each. Default: 1."""
    units: str = ""
    """The unit of the coordinates, such as `"m"`, which the result records."""

    @model_validator(mode="after")
    def _one_spelling(self) -> Self:
        given = {key for key in ("stop", "points", "shape", "spacing") if getattr(self, key) is not None}
        if given not in ({"stop", "points"}, {"shape"}, {"shape", "spacing"}):
            raise ValueError("give stop and points, or else shape and perhaps spacing.")
        for key in ("start", *sorted(given)):
            if np.size(getattr(self, key)) not in (1, self.dimension):
                raise ValueError(f"give one {key}, or one for each of the {self.dimension} axes.")
        if min(self.steps) <= 0:
            raise ValueError("stop must be greater than start.")
        if math.isinf(max(self.steps)):
            raise ValueError("the distance from start to stop must be finite.")
        return self

    @property
    def dimension(self) -> int:
        if self.shape is not None:
            return len(self.shape)
        assert self.stop is not None and self.points is not None  # the validator has seen to it
        return max(np.size(self.stop), np.size(self.points))

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of points along each axis."""
        return self._for_each_axis(self.shape or self.points)

    @property
    def origin(self) -> tuple[float, ...]:
        return self._for_each_axis(self.start)

    @property
    def steps(self) -> tuple[float, ...]:
        """The distance between neighbours along each axis."""
        if self.stop is None:
            return self._for_each_axis(self.spacing or 1.0)
        axes = zip(self.origin, self._for_each_axis(self.stop), self.sizes, strict=True)
        return tuple((stop - start) / (size - 1) for start, stop, size in axes)

    def axes(self) -> list[np.ndarray]:
        """The coordinates along each axis."""
        if self.stop is None:
            by_step = zip(self.origin, self.steps, self.sizes, strict=True)
            return [start + step * np.arange(size) for start, step, size in by_step]
        by_ends = zip(self.origin, self._for_each_axis(self.stop), self.sizes, strict=True)
        return [np.linspace(start, stop, size) for start, stop, size in by_ends]

    def as_points(self) -> np.ndarray:
        """(points, dimensions), in the order in which the last coordinate changes fastest."""
        _require_few_points(math.prod(self.sizes), "grid")
        coordinates = np.meshgrid(*self.axes(), indexing="ij")
        return np.column_stack([coordinate.ravel() for coordinate in coordinates])

    def _for_each_axis(self, value: Any) -> tuple[Any, ...]:
        return tuple(np.broadcast_to(value, self.dimension).tolist())


@dataclass(frozen=True)
class Places:
    """Where the values of a realization lie."""

    points: np.ndarray  # (points, dimensions)
    mesh: Mesh | None = None  # whose nodes or cells they are
    notes: Sequence[str] = ()  # on how a file was read
    units: str = ""  # of the coordinates

    @classmethod
    def of_mesh(cls, mesh: Mesh, notes: Sequence[str], units: str) -> Self:
        return cls(as_points(mesh.points(), "mesh"), mesh, notes, units)

    @classmethod
    def of_table(cls, table: TableSpec, key: str = "points", units: str = "") -> Self:
        points, mesh, notes, own_units = read_points(table)
        return cls(as_points(points, f"{key} ({table.file.name})"), mesh, notes, units or own_units)


def as_points(points: ArrayLike, key: str = "points") -> np.ndarray:
    """(points, dimensions), from that or from a list of times."""
    array = finite_array(points, key)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= MOST_DIMENSIONS or not len(array):
        raise InputError(
            f"{key} has the shape {array.shape}. Give a row for each point, with 1 to 3 coordinates (in a job file, "
            "`columns` chooses them)."
        )
    _require_few_points(len(array), key)
    return array


def _require_few_points(count: int, key: str) -> None:
    if count > _MOST_LISTED_POINTS:
        raise InputError(
            f"{key}: {count:,} points are more than the {_MOST_LISTED_POINTS:,} that can be taken one by one. "
            "For a stationary target on a grid, use the method field."
        )


def coordinates_of(points: np.ndarray) -> dict[str, np.ndarray]:
    """What a formula of one point may use: x, y and z, and t in one dimension."""
    named = dict(zip("xyz", points.T, strict=False))
    return {"t": points[:, 0], **named} if points.shape[1] == 1 else named


def layout_of(points: np.ndarray, mesh: Mesh | None = None, units: str = "") -> Layout:
    """Rising points on a line are times, unless cells join them."""
    has_cells = mesh is not None and mesh.has_cells
    if points.shape[1] == 1 and (np.diff(points[:, 0]) > 0).all() and not has_cells:
        return Layout((Axis("time", len(points), points[:, 0], units=units),), mesh=mesh)
    return Layout((Axis("point", len(points), units=units),), points=points, mesh=mesh)


def finite_array(values: ArrayLike, key: str) -> np.ndarray:
    """``values`` as an array of finite numbers, or an error that names ``key``."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be an array of numbers.") from None
    finite = np.isfinite(np.atleast_1d(array))
    if not finite.all():
        raise InputError(f"{key} must be finite, and is not at {np.argwhere(~finite)[0]}.")
    return array
