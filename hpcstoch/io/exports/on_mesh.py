"""Exports onto the nodes or cells of a mesh: VTU, XDMF, and a table with a row for each node or element."""

import base64
import math
import os
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.exports.arrays import Realizations, StoredSamples, entry_names, units_in_words
from hpcstoch.io.exports.csv_writer import write_csv
from hpcstoch.io.exports.series import Encoder, mesh_of, padded_to_3d, place_axes
from hpcstoch.io.layout import Layout
from hpcstoch.io.meshes.mesh import Mesh
from hpcstoch.io.store.durable import replacing
from hpcstoch.parallel.partition import tiles

_MOST_TABLE_VALUES = 2**26  # they are held in memory, to be turned from rows into columns
_TABLE_VALUES_AT_ONCE = 2**18
_VTK_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
_COUNTED_IN_XDMF = ("vertex", "line", "polygon")  # the number of their nodes follows their type


def _component_names(layout: Layout) -> list[str]:
    components = layout.axes[len(place_axes(layout)) :]
    names = entry_names(components) if components else ["value"]
    return ["".join(letter if letter.isprintable() else " " for letter in name) for name in names]


def _units_comment(layout: Layout) -> str:
    """Neither VTU nor XDMF has a place for units. A comment may hold no two hyphens in a row."""
    words = "".join(filter(str.isprintable, ", ".join(units_in_words(layout))))
    return f"<!-- {re.sub('-+', '-', words)} -->\n" if words else ""


def vtu_encoder(layout: Layout) -> Encoder:
    """VTK's unstructured grid, with its arrays in base 64."""
    mesh = mesh_of(layout, ".vtu")
    geometry = [
        _units_comment(layout).encode(),
        f'<Piece NumberOfPoints="{len(mesh.nodes)}" NumberOfCells="{len(mesh.cell_types)}">\n<Points>\n'.encode(),
        _vtu_array("Points", padded_to_3d(mesh.nodes)),
        b"</Points>\n<Cells>\n",
        _vtu_array("connectivity", mesh.connectivity),
        _vtu_array("offsets", mesh.offsets[1:]),
        _vtu_array("types", mesh.cell_types),
        b"</Cells>\n",
    ]
    numbers = {
        "PointData": _vtu_array("node_number", mesh.node_numbers),
        "CellData": _vtu_array("element_number", mesh.cell_numbers),
    }
    return partial(_vtu, geometry, numbers, "CellData" if mesh.on_cells else "PointData", _component_names(layout))


def _vtu(
    geometry: list[bytes], numbers: dict[str, bytes], section: str, names: list[str], title: str, values: np.ndarray
) -> Iterator[bytes]:
    yield f'<?xml version="1.0"?>\n<!-- {title} -->\n'.encode()
    yield b'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
    yield b"<UnstructuredGrid>\n"
    yield from geometry
    for tag, array in numbers.items():
        if tag == section:
            yield f"<{tag} Scalars={quoteattr(names[0])}>\n".encode()
            yield from map(_vtu_array, names, values.reshape(-1, len(names)).T)
        else:
            yield f"<{tag}>\n".encode()
        yield array + f"</{tag}>\n".encode()
    yield b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def _vtu_array(name: str, values: np.ndarray) -> bytes:
    data = values.astype(values.dtype.newbyteorder("<")).tobytes()
    kind = f"{_VTK_KINDS[values.dtype.kind]}{8 * values.itemsize}"
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    opening = f'<DataArray type="{kind}" Name={quoteattr(name)}{width} format="binary">'
    return opening.encode() + base64.b64encode(len(data).to_bytes(8, "little") + data) + b"</DataArray>\n"


def mesh_file_of(xdmf: Path) -> Path:
    return xdmf.with_suffix(".mesh.h5")


def export_xdmf(path: Path, source: Realizations, stored: StoredSamples) -> None:
    """A step in time for each realization, whose values stay in the result. A file beside it holds the mesh."""
    import h5py

    mesh = mesh_of(source.layout, path.suffix)
    result_name = os.path.relpath(stored.path.resolve(), path.parent.resolve())
    if ":" in result_name + path.name:
        raise InputError("XDMF cannot point into a file with a colon in its name. Rename it, or export .vtu.")
    arrays = {
        "nodes": padded_to_3d(mesh.nodes),
        "topology": _mixed_topology(mesh),
        "node_number": mesh.node_numbers,
        "element_number": mesh.cell_numbers,
    }
    with replacing(mesh_file_of(path)) as temporary, h5py.File(temporary, "w") as file:
        file.update(arrays)
    items = {
        name: _hdf_item(f"{mesh_file_of(path).name}:/{name}", array.shape, array.dtype)
        for name, array in arrays.items()
    }
    on_every_step = (
        f'<Topology TopologyType="Mixed" NumberOfElements="{len(mesh.cell_types)}">{items["topology"]}</Topology>\n'
        f'<Geometry GeometryType="XYZ">{items["nodes"]}</Geometry>\n'
        + _attribute("node_number", "Node", items["node_number"])
        + _attribute("element_number", "Cell", items["element_number"])
    )
    samples = _hdf_item(f"{result_name}:/samples", (len(stored.held), *source.layout.shape), source.dtype)
    names = _component_names(source.layout)
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(f'<?xml version="1.0"?>\n<!-- {source.title} -->\n<Xdmf Version="2.0">\n<Domain>\n')
        file.write(_units_comment(source.layout))
        file.write('<Grid Name="realizations" GridType="Collection" CollectionType="Temporal">\n')
        for index in source.indices:
            file.write(f'<Grid Name="realization {index}" GridType="Uniform">\n<Time Value="{index}"/>\n')
            file.write(on_every_step)
            for component, name in enumerate(names):
                values = _slab(samples, source, row=index - stored.held.start, component=component)
                file.write(_attribute(name, "Cell" if mesh.on_cells else "Node", values))
            file.write("</Grid>\n")
        file.write("</Grid>\n</Domain>\n</Xdmf>\n")


def _mixed_topology(mesh: Mesh) -> np.ndarray:
    """Each cell's type, then for some types the number of its nodes, and then the nodes."""
    types = np.empty(len(mesh.cell_types), np.int64)
    is_counted = np.empty(len(types), bool)
    for group in mesh.groups():
        types[group.cells] = group.kind.xdmf
        is_counted[group.cells] = group.kind.name in _COUNTED_IN_XDMF
    starts = mesh.offsets[:-1]
    heads = np.concatenate([types, np.diff(mesh.offsets)[is_counted]])
    return np.insert(mesh.connectivity, np.concatenate([starts, starts[is_counted]]), heads)


def _words(numbers: tuple[int, ...]) -> str:
    return " ".join(map(str, numbers))


def _number_type(dtype: np.dtype) -> str:
    return f'NumberType="{_VTK_KINDS[dtype.kind]}" Precision="{dtype.itemsize}"'


def _hdf_item(address: str, shape: tuple[int, ...], dtype: np.dtype) -> str:
    return f'<DataItem Dimensions="{_words(shape)}" {_number_type(dtype)} Format="HDF">{escape(address)}</DataItem>'


def _attribute(name: str, centre: str, item: str) -> str:
    return f'<Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="{centre}">{item}</Attribute>\n'


def _slab(samples: str, source: Realizations, *, row: int, component: int) -> str:
    """One component of one row of ``samples``, by its start, stride and count along each axis."""
    shape = source.layout.shape
    places = shape[: len(place_axes(source.layout))]
    components = shape[len(places) :]
    start = (row, *(0 for _ in places), *map(int, np.unravel_index(component, components)))
    count = (1, *places, *(1 for _ in components))
    selection = _words((*start, *(1 for _ in start), *count))
    return (
        f'<DataItem ItemType="HyperSlab" Dimensions="{math.prod(places)}" {_number_type(source.dtype)}>'
        f'<DataItem Dimensions="3 {len(start)}" NumberType="Int" Format="XML">{selection}</DataItem>'
        f"{samples}</DataItem>"
    )


def export_by_number(path: Path, source: Realizations) -> None:
    """A row for each node or element: its number, its coordinates, and its value in each realization."""
    mesh = mesh_of(source.layout, "--by-number")
    if len(source.indices) * source.size > _MOST_TABLE_VALUES:
        raise InputError(
            f"a table by number holds at most {_MOST_TABLE_VALUES:,} values. Export --samples "
            f"{max(_MOST_TABLE_VALUES // source.size, 1)} at a time."
        )
    points = mesh.points()
    components = _component_names(source.layout)
    if len(source.indices) > 1:
        components = [f"{name}_{index}" for index in source.indices for name in components]
    values = np.concatenate([chunk.reshape(len(chunk), len(points), -1) for chunk in source.chunks]).swapaxes(0, 1)

    def blocks() -> Iterator[list[list[object]]]:
        for start, stop in tiles(0, len(points), max(_TABLE_VALUES_AT_ONCE // len(components), 1)):
            rows = np.hstack([points[start:stop], values[start:stop].reshape(stop - start, -1)]).tolist()
            yield [[number, *row] for number, row in zip(mesh.numbers[start:stop].tolist(), rows, strict=True)]

    names = [mesh.noun, *"xyz"[: points.shape[1]], *components]
    units = ["", *[source.layout.axes[0].units] * points.shape[1], *source.layout.value_units * len(source.indices)]
    write_csv(path, names, blocks(), units=units if source.units_row else ())
