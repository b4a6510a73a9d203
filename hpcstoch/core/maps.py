"""Values in the plane or in space as a coloured map: on a grid, on the cells of a mesh, or else as dots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from hpcstoch.core.plotting import panels, with_units
from hpcstoch.io.meshes.mesh import Mesh

COLOURED_RANGE = (0.005, 0.995)  # quantiles, so that rare extremes do not take up the colours

_MOST_DOTS = 100_000  # more would only hide each other
_PANEL_AREA = 30000  # in square points; the dots share it
_LARGEST_DOT = 80  # in square points
_MOST_CELLS = 500_000  # more take long to draw, and are no larger than dots
_MOST_OUTLINED = 3000  # the edges of more faces would hide their colours
_EDGES: dict[str, Any] = {"edgecolors": (0, 0, 0, 0.35), "linewidths": 0.25}
_MOST_TRUE_TO_SCALE = 12  # times as long as wide; a thinner shape is stretched to fill its panel
_WIDE = 2.0  # times as wide as high
_MOST_STACKED = 3  # wide maps in one column
# In inches: the width of a map and of a wide one, and what labels, title and colour bar add to width and height.
_MAP = 3.1
_WIDE_MAP = 6.0
_FRAME = (1.3, 0.8)
_PLAIN_EXPONENTS = (-4, 8)  # of the coordinates that are written in full
_NO_FACES = (np.empty((0, 0), int), np.empty(0, int))

# A solid is seen from the front, the right and above. The rows point right, up, and at the viewer.
_OBLIQUE_VIEW = np.array([[0.866, 0.5, 0.0], [-0.211, 0.366, 0.906], [0.453, -0.785, 0.423]])


class Map:
    """Draws any number of sets of values at ``points``, (n, 2 or 3), which are those of ``mesh`` if there is one.

    A mesh in space shows its outside, less the cells in front of y = ``cut``. Bare points in space are seen along z.
    """

    def __init__(self, points: np.ndarray, mesh: Mesh | None = None, cut: float | None = None, units: str = "") -> None:
        self._units = units
        self._points = points
        self._mesh = mesh if mesh is not None and len(mesh.cell_types) <= _MOST_CELLS else None
        self._corners, self._cells = _visible_faces(self._mesh, cut)
        extent = np.ptp(points if self._mesh is None else self._mesh.nodes, axis=0)
        self._axes = np.flatnonzero(extent) if np.count_nonzero(extent) == 2 else np.arange(2)
        self._is_oblique = len(self._cells) > 0 and np.count_nonzero(extent) == 3
        self._view = ", seen along z" if np.count_nonzero(extent) == 3 and not self._is_oblique else ""
        if self._is_oblique and cut is not None:
            self._view = f", cut at y = {cut:.8g}"

    def panels(self, count: int, title: str) -> tuple[Figure, list[Any]]:
        outline = self._points if self._mesh is None else self._mesh.nodes
        return map_panels(count, title + self._view, np.ptp(self.project(outline), axis=0))

    def project(self, points: np.ndarray) -> np.ndarray:
        """(n, 2): where other points, such as measurements, lie on the map."""
        return points @ _OBLIQUE_VIEW[:2].T if self._is_oblique else points[:, self._axes]

    def draw(self, axis: Axes, values: np.ndarray, **colours: Any) -> ScalarMappable:
        """``colours`` are Matplotlib's ``cmap``, ``vmin`` and ``vmax``. What is returned can have a colour bar."""
        names = ["xyz"[index] for index in self._axes]
        if self._mesh is not None and len(self._cells):
            drawn = self._draw_faces(axis, self._mesh, values)
        elif lines := _lines_of_grid(self._points):
            return draw_grid(axis, lines, values.reshape(len(lines[0]), -1), names, self._units, **colours)
        else:
            drawn = self._draw_dots(axis, values)
        drawn.set_cmap(colours.get("cmap", "viridis"))
        drawn.set_clim(colours.get("vmin"), colours.get("vmax"))
        axis.autoscale_view()
        sides = axis.dataLim.size
        if self._is_oblique or max(sides) <= _MOST_TRUE_TO_SCALE * min(sides):
            is_tall = sides[1] > _WIDE * sides[0]  # axes as narrow as the shape would have no room for their labels
            axis.set_aspect("equal", adjustable="datalim" if is_tall else "box")
        if self._is_oblique:
            axis.set_axis_off()
        else:
            _name_coordinates(axis, names, self._units)
        return drawn

    def _draw_dots(self, axis: Axes, values: np.ndarray) -> ScalarMappable:
        count = len(self._points)
        shown = np.random.default_rng(0).permutation(count)[:_MOST_DOTS] if count > _MOST_DOTS else np.arange(count)
        x, y = self.project(self._points[shown]).T
        return axis.scatter(x, y, s=min(_PANEL_AREA / len(shown), _LARGEST_DOT), c=values[shown])

    def _draw_faces(self, axis: Axes, mesh: Mesh, values: np.ndarray) -> ScalarMappable:
        """A face has the value of its cell, or the mean of those at its corners."""
        corners = self._corners
        if mesh.on_cells:
            colours = values[self._cells]
        else:
            is_new = corners != np.roll(corners, 1, axis=1)
            colours = (values[corners] * is_new).sum(axis=1) / np.maximum(is_new.sum(axis=1), 1)
        order = np.arange(len(corners))
        if self._is_oblique:
            order = np.argsort((mesh.nodes @ _OBLIQUE_VIEW[2])[corners].mean(axis=1))  # the nearest are painted last
        edges = _EDGES if len(corners) <= _MOST_OUTLINED else {"edgecolors": "face", "linewidths": 0.1}
        outlines: Any = self.project(mesh.nodes)[corners[order]]
        faces = PolyCollection(outlines, array=colours[order], **edges)
        axis.add_collection(faces)
        return faces


def map_panels(count: int, title: str, sides: Sequence[float], columns: int = 3) -> tuple[Figure, list[Any]]:
    """A figure for ``count`` maps whose width and height are ``sides``. Wide ones lie above each other."""
    width, height = sides
    if width > _WIDE * height:
        is_to_scale = width <= _MOST_TRUE_TO_SCALE * height
        shape = height / width if is_to_scale else 1 / (2 * _WIDE)
        size = (_WIDE_MAP + _FRAME[0], _WIDE_MAP * shape + _FRAME[1])
        figure, axes = panels(count, title, columns=1 if count <= _MOST_STACKED else 2, size=size)
    else:
        shape = height / width if width > height else 1
        figure, axes = panels(count, title, columns, size=(_MAP + _FRAME[0], _MAP * shape + _FRAME[1]))
    if height <= _WIDE * width:
        figure.set_layout_engine("compressed")  # so that a colour bar is as high as its map
    return figure, axes


def draw_grid(
    axis: Axes, lines: Sequence[np.ndarray], values: np.ndarray, names: Sequence[str], units: str, **colours: Any
) -> ScalarMappable:
    """``values`` lie at the crossings of two sets of evenly spaced ``lines``, and each fills the box around it."""
    left, right, bottom, top = (
        end for line in lines for end in (line[0] - (line[1] - line[0]) / 2, line[-1] + (line[1] - line[0]) / 2)
    )
    sides = right - left, top - bottom
    aspect: Any = "equal" if max(sides) <= _MOST_TRUE_TO_SCALE * min(sides) else "auto"
    drawn = axis.imshow(values.T, origin="lower", extent=(left, right, bottom, top), aspect=aspect, **colours)
    _name_coordinates(axis, names, units)
    return drawn


def _lines_of_grid(points: np.ndarray) -> list[np.ndarray]:
    """The coordinates along x and y if the points are a regular grid in the plane, with y fastest, and else none."""
    lines = [np.unique(coordinates) for coordinates in points.T]
    if len(lines) != 2 or len(lines[0]) * len(lines[1]) != len(points) or min(map(len, lines)) < 2:
        return []
    is_in_order = np.array_equal(points, np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2))
    is_even = all(np.allclose(np.diff(line), line[1] - line[0], atol=0) for line in lines)
    return lines if is_in_order and is_even else []


def _name_coordinates(axis: Axes, names: Sequence[str], units: str) -> None:
    """Matplotlib would show survey coordinates as offsets from a number in the corner."""
    axis.set(xlabel=with_units(names[0], units), ylabel=with_units(names[1], units))
    axis.ticklabel_format(useOffset=False, scilimits=_PLAIN_EXPONENTS)


def _visible_faces(mesh: Mesh | None, cut: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The corners of plane cells and of outer faces, with the last repeated to fill a row, and the cell of each."""
    if mesh is None:
        return _NO_FACES
    faces = []
    cells = []
    for group in mesh.groups():
        shape = group.kind.shape
        is_kept = np.ones(len(group.cells), bool)
        if cut is not None and shape.dimension == 3:
            is_kept = mesh.nodes[group.corners, 1].max(axis=1) >= cut
        corners = group.corners[is_kept]
        of_group = [corners] if shape.dimension == 2 else [corners[:, face] for face in shape.faces]
        faces += of_group
        cells += [group.cells[is_kept]] * len(of_group)
    if not faces:
        return _NO_FACES
    width = max(face.shape[1] for face in faces)

    def filled(rows: np.ndarray) -> np.ndarray:
        return np.pad(rows, ((0, 0), (0, width - rows.shape[1])), mode="edge")

    keys = np.concatenate([filled(np.sort(face, axis=1)) for face in faces])
    order = np.lexsort(keys.T)
    differs = np.concatenate([[True], (keys[order[1:]] != keys[order[:-1]]).any(axis=1), [True]])
    outer = order[differs[:-1] & differs[1:]]  # two cells share each inner face
    return np.concatenate([filled(face) for face in faces])[outer], np.concatenate(cells)[outer]
