"""Exports with a file for each realization: PEER records, plain columns for OpenSees, and legacy VTK."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import takewhile
from urllib.parse import quote

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.accelerograms import acceleration_in_g
from hpcstoch.io.exports.arrays import entry_names, units_in_words
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.io.meshes.cells import BY_NAME
from hpcstoch.io.meshes.mesh import Mesh
from hpcstoch.io.numerals import number_lines

#: Turns a title and one realization into the bytes of a file.
Encoder = Callable[[str, np.ndarray], Iterator[bytes]]

_PLACES = ("time", "x", "y", "z", "point")
_STEP_TOLERANCE = 1e-6  # relative: far above the rounding of evenly spaced times
_AT2_VALUES_A_LINE = 5
_AT2_SMALLEST = 1e-99  # a three-digit exponent would break the fixed columns
_VTK_LONGEST_TEXT = 200  # VTK reads titles and names into 256 characters


def place_axes(layout: Layout) -> tuple[Axis, ...]:
    """The leading axes, which run over time or space. The others run over the components at each place."""
    return tuple(takewhile(lambda axis: axis.name in _PLACES, layout.axes))


def mesh_of(layout: Layout, suffix: str) -> Mesh:
    """The mesh that a realization lies on. Bare points get a vertex each, and a grid gets its boxes."""
    if layout.mesh is not None and layout.mesh.has_cells:
        return layout.mesh
    axes = place_axes(layout)
    if layout.points is not None:
        nodes = layout.points
        block = (BY_NAME["vertex"], np.arange(len(nodes))[:, None])
    elif 1 <= len(axes) <= 3 and axes[0].name != "point":
        lines = [np.arange(axis.size) if axis.coordinates is None else axis.coordinates for axis in axes]
        nodes = np.column_stack([along.ravel() for along in np.meshgrid(*lines, indexing="ij")]).astype(float)
        kind = BY_NAME[("line", "quad", "hexahedron")[len(axes) - 1]]
        rows = np.arange(len(nodes)).reshape([axis.size for axis in axes])
        ends = (slice(None, -1), slice(1, None))
        corners = [
            tuple(ends[corner >> axis & 1] for axis in range(len(axes))) for corner in np.argsort(kind.shape.box)
        ]
        block = (kind, np.column_stack([rows[corner].ravel() for corner in corners]))
    else:
        raise InputError(
            f"{suffix} holds values on a grid or mesh of up to three dimensions, and this result has none."
        )
    return Mesh.of(nodes, np.arange(len(nodes)) if layout.mesh is None else layout.mesh.node_numbers, [block])


def time_step(layout: Layout) -> float | None:
    """The step of a process at evenly spaced times, and ``None`` for any other layout."""
    axes = place_axes(layout)
    if len(axes) != 1:
        return None
    axis = axes[0]
    if axis.name not in ("time", "x") or axis.coordinates is None or axis.size < 2:
        return None
    steps = np.diff(axis.coordinates)
    is_even = np.allclose(steps, steps.mean(), rtol=_STEP_TOLERANCE, atol=0)
    return float(steps.mean()) if is_even and steps[0] > 0 else None


def column_encoder() -> Encoder:
    """One number a line and nothing else, since OpenSees takes every number in a file for a value."""
    return lambda _, values: (text.encode() for text in number_lines(values.reshape(-1, 1), " "))


def at2_encoder(layout: Layout) -> Encoder:
    """PEER's format for an accelerogram, in g."""
    step = time_step(layout)
    scale = acceleration_in_g(layout.units)
    if step is None:
        raise InputError(".AT2 holds a process at evenly spaced times, which this result is not. Use .csv or .txt.")
    if scale is None:
        found = f"are in {layout.units}" if layout.units else "have no stated units"
        raise InputError(f".AT2 files are in g, and these samples {found}. Give --units g, m/s^2 or cm/s^2.")
    return partial(_at2, step, scale)


def _at2(step: float, scale: float, title: str, values: np.ndarray) -> Iterator[bytes]:
    in_g = values.astype(np.float64).ravel() * scale
    in_g[np.abs(in_g) < _AT2_SMALLEST] = 0.0
    step_text = np.format_float_positional(step, precision=10, fractional=False, trim="0")
    lines = [
        "SIMULATED RECORD IN PEER NGA FORMAT",
        title,
        "ACCELERATION TIME SERIES IN UNITS OF G",
        f"NPTS= {len(in_g):6d}, DT= {step_text:>8} SEC",
    ]
    cells = [f"{value:15.7E}" for value in in_g.tolist()]
    for start in range(0, len(cells), _AT2_VALUES_A_LINE):
        lines.append("".join(cells[start : start + _AT2_VALUES_A_LINE]))
    yield "\n".join([*lines, ""]).encode("ascii", "replace")


def vtk_encoder(layout: Layout) -> Encoder:
    """Binary legacy VTK: a rectilinear grid, or a mesh."""
    axes = place_axes(layout)
    if layout.points is not None:
        geometry = _vtk_cells(mesh_of(layout, ".vtk"))
    elif 1 <= len(axes) <= 3 and axes[0].name != "point":
        geometry = _vtk_grid(axes)
    else:
        raise InputError(".vtk holds values on a grid or mesh of up to three dimensions, and this result has none.")
    components = layout.axes[len(axes) :]
    names = [quote(name, safe="=")[:_VTK_LONGEST_TEXT] for name in entry_names(components)] if components else ["value"]
    section = "CELL_DATA" if layout.mesh and layout.mesh.on_cells else "POINT_DATA"
    encode = partial(_vtk, geometry, section, names, len(axes))
    units = [" ".join(words.split()) for words in units_in_words(layout)]  # the title is one line
    return lambda title, values: encode(", ".join([title, *units]), values)


def _vtk_section(heading: str, values: np.ndarray) -> bytes:
    return f"{heading}\n".encode() + values.astype(values.dtype.newbyteorder(">")).tobytes() + b"\n"


def padded_to_3d(columns: np.ndarray) -> np.ndarray:
    return np.pad(columns, ((0, 0), (0, 3 - columns.shape[1])))


def _vtk_grid(axes: tuple[Axis, ...]) -> bytes:
    lines = [np.arange(axis.size) if axis.coordinates is None else axis.coordinates for axis in axes]
    lines += [np.zeros(1)] * (3 - len(axes))
    heading = f"DATASET RECTILINEAR_GRID\nDIMENSIONS {' '.join(str(len(line)) for line in lines)}\n"
    return heading.encode() + b"".join(
        _vtk_section(f"{letter}_COORDINATES {len(line)} double", line.astype(np.float64))
        for letter, line in zip("XYZ", lines, strict=True)
    )


def _vtk_cells(mesh: Mesh) -> bytes:
    count = len(mesh.cell_types)
    cells = np.insert(mesh.connectivity, mesh.offsets[:-1], np.diff(mesh.offsets)).astype(np.int32)
    return (
        _vtk_section(f"DATASET UNSTRUCTURED_GRID\nPOINTS {len(mesh.nodes)} double", padded_to_3d(mesh.nodes))
        + _vtk_section(f"CELLS {count} {len(cells)}", cells)
        + _vtk_section(f"CELL_TYPES {count}", mesh.cell_types.astype(np.int32))
    )


def _vtk(geometry: bytes, section: str, names: list[str], axes: int, title: str, values: np.ndarray) -> Iterator[bytes]:
    count = math.prod(values.shape[:axes])
    nodes = values.reshape(*values.shape[:axes], -1).reshape(count, -1, order="F")  # x runs fastest in VTK
    kind = "float" if values.dtype == np.float32 else "double"
    yield f"# vtk DataFile Version 3.0\n{title[:_VTK_LONGEST_TEXT]}\nBINARY\n".encode("ascii", "replace")
    yield geometry
    yield f"{section} {count}\n".encode()
    yield _vtk_section(f"SCALARS {names[0]} {kind} 1\nLOOKUP_TABLE default", nodes[:, 0])
    if len(names) in (2, 3):
        vector_name = "all_components" if "vector" in names else "vector"
        yield _vtk_section(f"VECTORS {vector_name} {kind}", padded_to_3d(nodes))
    if len(names) > 1:  # readers skip all SCALARS but the first, and no array of a FIELD
        yield f"FIELD components {len(names) - 1}\n".encode()
        for name, column in zip(names[1:], nodes.T[1:], strict=True):
            yield _vtk_section(f"{name} 1 {count} {kind}", column)
