"""A table of points, whose node numbers must not be taken for a coordinate."""

import re
from typing import NamedTuple

import numpy as np

from hpcstoch.errors import Caution, InputError
from hpcstoch.inputs.tables import TableSpec, add_note, table_notes
from hpcstoch.io.meshes.mesh import Mesh
from hpcstoch.io.meshes.reader import is_mesh_file, read_mesh
from hpcstoch.io.tables.reader import Table
from hpcstoch.io.text_files import quoted

_THING = r"(?:nodes?|nodal|element|elem|cell|grid|vertex|point|pt|joint|knoten|noeud|nodo)"
_NUMBER = r"(?:id|label|number|num|no|nr|tag|index|idx|#)"
_NUMBER_NAME = re.compile(rf"\W*(?:{_THING}[\W_]*{_NUMBER}?|[nepg]?[\W_]?{_NUMBER})\W*", re.I)
_COORDINATE_NAME = re.compile(
    r"(?:.*[\W_])?(?:[xyzt]|(?:coord|pos|loc)\w*|(?:east|north|lon|lat|time|depth|dist|chain|station)\w*)(?:[\W_\d].*)?",
    re.I,
)
_FIRST_COORDINATE_NAME = re.compile(r"(?:.*[\W_])?(?:x|coord?\W*1|east\w*)(?:[\W_].*)?", re.I)
_FEWEST_ROWS = 3  # fewer show no pattern


class PointsSpec(TableSpec):
    """A [table of coordinates](docs/meshes.md#tables-of-nodes), with a row for each point."""

    units: str = ""
    """The unit of the coordinates, such as `"m"`, which the result records. Default: the one in the table's row of
    units."""


class PointTable(NamedTuple):
    points: np.ndarray
    mesh: Mesh | None  # if the file numbers the points
    notes: list[str]  # on how that was told
    units: str  # of the coordinates, if a row of the file gives them all the same


def read_points(spec: TableSpec) -> PointTable:
    mesh: Mesh | None
    has_table_keys = spec.model_dump(exclude_defaults=True).keys() - {"file", "units"}
    if not has_table_keys and is_mesh_file(spec.file):
        mesh, notes = read_mesh(spec.file)
        points = mesh.nodes
        units = ""
    else:
        spec = _with_every_row(spec)
        table = spec.read()
        columns, numbers, notes = _coordinate_columns(spec, table)
        points = table.values.take(columns, axis=1)
        stated = {table.units[column] for column in columns}
        units = stated.pop() if len(stated) == 1 else ""
        mesh = None if numbers is None else Mesh.of(points, numbers.astype(np.int64))
    for note in notes:
        add_note(note)
    return PointTable(points, mesh, notes, units)


def _with_every_row(spec: TableSpec) -> TableSpec:
    """The last node may well lie at the mean of the others, and any may have the number 9999."""
    every_row = {"summary_rows": "keep", "missing": []}
    return spec.model_copy(update={key: value for key, value in every_row.items() if key not in spec.model_fields_set})


def _coordinate_columns(spec: TableSpec, table: Table) -> tuple[list[int], np.ndarray | None, list[str]]:
    """Those columns, the node numbers if there are any, and notes."""
    columns = list(range(len(table.names)))
    if spec.columns is None and len(table.names) > 1:
        named = [index for index, name in enumerate(table.names) if _NUMBER_NAME.fullmatch(name)]
        named = [index for index in named if _are_whole(table.values[:, index])]
        if named:
            note = f"{spec.file.name}: {quoted(table.names[named[0]])} holds the node numbers, and is no coordinate."
            return [column for column in columns if column not in named], table.values[:, named[0]], [note]
    numbers = _numbers_left_out(spec, table)
    if numbers is None and spec.columns is None and _starts_with_numbers(table):
        return columns[1:], table.values[:, 0], [_note_on_first_column(spec, len(table.names))]
    return columns, numbers, []


def _numbers_left_out(spec: TableSpec, table: Table) -> np.ndarray | None:
    """Those in a column that the reader took for an index, or that the key ``columns`` passed over."""
    for index, name in enumerate(table.all_names):
        may_number = _NUMBER_NAME.fullmatch(name) or (index == 0 and not _COORDINATE_NAME.fullmatch(name))
        if name in table.names or not may_number:
            continue
        try:
            with table_notes():  # the first reading has said it all
                numbers = spec.model_copy(update={"columns": [index + 1]}).read_matrix()[:, 0]
        except InputError:  # they are words
            continue
        if len(numbers) == len(table.values) and _are_labels(numbers):
            return numbers
    return None


def _are_whole(column: np.ndarray) -> bool:
    return bool((np.abs(column) < 2.0**53).all() and not (column % 1).any())


def _are_labels(column: np.ndarray) -> bool:
    return _are_whole(column) and column.min() >= 0 and len(np.unique(column)) == len(column)


def _starts_with_numbers(table: Table) -> bool:
    """Whether the values of a first column show it to be no coordinate, though no name says so."""
    first = table.values[:, 0]
    others = table.values[:, 1:]
    if not others.size or _COORDINATE_NAME.fullmatch(table.names[0]) or not _are_labels(first):
        return False
    if others.shape[1] >= 3 or _FIRST_COORDINATE_NAME.fullmatch(table.names[1]):
        return True
    if len(first) < _FEWEST_ROWS or 2 * len(np.unique(others, axis=0)) <= len(first):
        return False  # the other columns do not tell the points apart
    steps = np.diff(np.sort(first))
    if others.shape[1] == 1:
        return bool(first.min() > 0 and (steps == 1).all())
    is_rising = (np.diff(first) > 0).all()
    return bool(np.median(steps) == 1 or (first.min() > 0 and (is_rising or not _are_whole(others[:, 0]))))


def _note_on_first_column(spec: TableSpec, columns: int) -> str:
    note = f"{spec.file.name}: the first column is taken for node numbers."
    if columns > 3:
        return note
    return Caution(f"{note} If it is a coordinate, give columns = {list(range(1, columns + 1))}.")
