"""VTK, VTU, XDMF and the other formats that meshio reads, and its meshes in memory."""

import contextlib
import io
import re
import warnings
from pathlib import Path

import meshio
import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.meshes.cells import cell_type
from hpcstoch.io.meshes.contents import Cells, Contents

_COUNTED_FROM_0 = (".vtk", ".vtu", ".xdmf", ".xmf")  # as ParaView shows them
# The arrays in which other programs, and our exports, keep the numbers that a mesh had before.
_NODE_NUMBERS = re.compile(r"(global|pedigree)?[ _]?(node|point)[ _]?(ids?|numbers?|labels?|tags?)|nid|ids?", re.I)
_CELL_NUMBERS = re.compile(r"(global|pedigree)?[ _]?(element|cell)[ _]?(ids?|numbers?|labels?)|eid|ids?", re.I)
_GROUP_ARRAYS = ("gmsh:physical", "CellEntityIds", "MaterialIDs", "medit:ref", "cell_tags")
# meshio turns the linear wedges of VTK's files over, which gives them a negative volume in VTK 9.7. This undoes it.
_TURNED_WEDGE = [0, 2, 1, 3, 5, 4]
_MOST_GROUPS = 1000  # an array with more values is data
_ALIASES = {
    "pixel": "quad",
    "VTK_LAGRANGE_CURVE": "line",
    "VTK_LAGRANGE_TRIANGLE": "triangle",
    "VTK_LAGRANGE_QUADRILATERAL": "quad",
    "VTK_LAGRANGE_TETRAHEDRON": "tetra",
    "VTK_LAGRANGE_PYRAMID": "pyramid",
    "VTK_LAGRANGE_WEDGE": "wedge",
    "VTK_LAGRANGE_HEXAHEDRON": "hexahedron",
}
_GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")


def read_with_meshio(path: Path) -> Contents:
    """meshio prints its complaints, exits on some, and goes on without the cells that it does not know."""
    if path.suffix.lower() in _GEOMETRY_SUFFIXES:
        raise InputError(
            "this is a geometry, and no mesh. Mesh it first, as `gmsh -2` does in a plane and `gmsh -3` in space, and "
            "name the .msh file."
        )
    if not any(path.name.lower().endswith(ending) for ending in meshio.extension_to_filetypes):
        raise InputError(
            "its name does not say what kind of mesh it is. Use .msh, .inp, .vtu, .vtk, .xdmf or another ending that "
            "meshio knows, or give a table of coordinates as points."
        )
    # meshio reads these two types, but has them missing from a table that it then consults.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    printed = io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            mesh = meshio.read(path)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            said = printed.getvalue().partition("Error:")[0] if isinstance(error, SystemExit) else str(error)
            reason = " ".join(said.split()) or "it is not what its name says"
            raise InputError(
                f"meshio cannot read it ({reason[:200]!r}). Save it again, as an unstructured grid in .vtu for one."
            ) from None
    if "cannot handle" in " ".join(printed.getvalue().split()):
        raise InputError("it has cells that meshio cannot read, such as voxels or strips. Save it with plain cells.")
    for block in mesh.cells:
        if block.type == "wedge" and path.suffix.lower() in (".vtk", ".vtu"):
            block.data = block.data[:, _TURNED_WEDGE]
    return contents_of(mesh, first_number=0 if path.suffix.lower() in _COUNTED_FROM_0 else 1)


def contents_of(mesh: meshio.Mesh, first_number: int = 0) -> Contents:
    """Nodes and cells that have no numbers count from ``first_number``."""
    starts = np.cumsum([0, *(len(block.data) for block in mesh.cells)])
    cell_arrays = {
        name: np.concatenate([np.ravel(part) for part in parts]) for name, parts in mesh.cell_data.items() if len(parts)
    }
    node_arrays = dict(mesh.point_data)
    if hasattr(mesh, "points_id") and mesh.cells:  # Nastran's
        node_arrays["nid"] = mesh.points_id
        cell_arrays["eid"] = np.concatenate(mesh.cells_id)
    cell_arrays = _whole_arrays(cell_arrays, starts[-1])
    node_numbers = _numbers(_whole_arrays(node_arrays, len(mesh.points)), _NODE_NUMBERS)
    cell_numbers = _numbers(cell_arrays, _CELL_NUMBERS)
    if node_numbers is None:
        node_numbers = first_number + np.arange(len(mesh.points))
    if cell_numbers is None:
        cell_numbers = first_number + np.arange(starts[-1])

    contents = Contents(np.asarray(mesh.points, float), node_numbers, [], _regions(mesh, cell_arrays, starts))
    for block, numbers in zip(mesh.cells, np.split(cell_numbers, starts[1:]), strict=False):
        kind = cell_type(_ALIASES.get(block.type, block.type))
        if kind is None:
            raise InputError(f"cells of the type {block.type} are not supported. Split them into tetrahedra.")
        if len(numbers):
            nodes = np.asarray(block.data, np.int64)
            contents.blocks.append(Cells(kind, nodes[:, [0, 1, 3, 2]] if block.type == "pixel" else nodes, numbers))
    return contents


def _whole_arrays(arrays: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    """Those with one whole number for each of ``count`` nodes or cells."""
    flat = {name: np.ravel(values) for name, values in arrays.items() if np.size(values) == count}
    return {
        name: values.astype(np.int64)
        for name, values in flat.items()
        if values.dtype.kind in "iuf" and (np.abs(values) < 2.0**53).all() and not (values % 1).any()
    }


def _numbers(arrays: dict[str, np.ndarray], names: re.Pattern[str]) -> np.ndarray | None:
    for name, values in arrays.items():
        if names.fullmatch(name) and len(np.unique(values)) == len(values):
            return values
    return None


def _regions(mesh: meshio.Mesh, arrays: dict[str, np.ndarray], starts: np.ndarray) -> dict[str, np.ndarray]:
    """Named sets, and the cells with each value of an array as ``array=value``. One array's need no ``array=``."""
    regions = {}
    values_of = {name: np.unique(values) for name, values in arrays.items() if not _CELL_NUMBERS.fullmatch(name)}
    grouping = [name for name, values in values_of.items() if len(values) <= _MOST_GROUPS]
    main = grouping if len(grouping) == 1 else [name for name in _GROUP_ARRAYS if name in grouping][:1]
    for name in grouping:
        for value in values_of[name].tolist():
            regions[f"{name}={value}"] = np.flatnonzero(arrays[name] == value)
            if name in main:
                regions[str(value)] = regions[f"{name}={value}"]
    if "gmsh:physical" in grouping:
        dimensions = np.repeat([block.dim for block in mesh.cells], np.diff(starts))
        for name, entry in mesh.field_data.items():
            if np.shape(entry) == (2,):
                regions[name] = np.flatnonzero((arrays["gmsh:physical"] == entry[0]) & (dimensions == entry[1]))
    for name, parts in mesh.cell_sets.items():
        members = [
            start + np.asarray(part, int) for start, part in zip(starts, parts, strict=False) if part is not None
        ]
        if members and not name.startswith("gmsh:"):
            regions[name] = np.concatenate(members)
    return regions
