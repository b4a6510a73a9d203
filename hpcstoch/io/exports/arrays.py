"""Exports that hold all realizations in one file: CSV, plain rows, .npy and .mat."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io import matlab
from hpcstoch.io.exports.csv_writer import write_csv
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.io.numerals import number_lines, with_integers
from hpcstoch.io.store.durable import replacing

MOST_MAT_BYTES = 2**31 - 1024  # of one variable in a level 5 MAT-file

_BATCH_BYTES = 32 * 2**20  # of a file that is written or mapped at a time


@dataclass(frozen=True)
class StoredSamples:
    """A result file, for an export that points into it."""

    path: Path
    held: range  # the realizations in its /samples


@dataclass(frozen=True)
class Realizations:
    """Realizations, which can be read once."""

    layout: Layout
    chunks: Iterable[np.ndarray]  # each (rows, *layout.shape)
    indices: Sequence[int]  # rising
    dtype: np.dtype
    title: str  # one line on where they come from
    stored: StoredSamples | None = None
    units_row: bool = False  # whether a .csv or .xlsx has one below the names

    @property
    def size(self) -> int:
        """The numbers in one realization."""
        return math.prod(self.layout.shape)

    def rows(self) -> Iterator[np.ndarray]:
        return (chunk.reshape(len(chunk), -1) for chunk in self.chunks)

    def one_by_one(self) -> Iterator[tuple[int, np.ndarray]]:
        return zip(self.indices, itertools.chain.from_iterable(self.chunks), strict=True)


def entry_names(axes: Iterable[Axis]) -> list[str]:
    """A name for each entry of an array with these axes, in C order: its label, or ``x=0.5 y=2``."""

    def along(axis: Axis) -> Iterable[str]:
        if axis.labels:
            return axis.labels
        places = range(axis.size) if axis.coordinates is None else axis.coordinates.tolist()
        return [f"{axis.name}={place:.12g}" for place in places]

    return [" ".join(parts) for parts in itertools.product(*map(along, axes))]


def value_names(layout: Layout) -> list[str]:
    """A name for each number of a realization. On the cells or nodes of a mesh it is their own: ``element=17``."""
    mesh = layout.mesh
    if layout.entries is not None:
        return [f"row={row} column={column}" for row, column in layout.entries.tolist()]
    if mesh is None or not mesh.has_cells or mesh.repeats_numbers:
        return entry_names(layout.axes)
    numbered = replace(layout.axes[0], name=mesh.noun, coordinates=mesh.numbers)
    return entry_names([numbered, *layout.axes[1:]])


def units_of_values(layout: Layout) -> list[str]:
    """The units of each number of a realization."""
    return list(layout.value_units) * (math.prod(layout.shape) // len(layout.value_units))


def units_in_words(layout: Layout) -> list[str]:
    """Those that are known, as in "coordinates in m" and "span in mm"."""
    first, last = layout.axes[0], layout.axes[-1]
    named = [(first.name if first.name == "time" else "coordinates", first.units), ("values", layout.units)]
    named += zip(last.labels or (), last.label_units, strict=False)
    return [f"{name} in {units}" for name, units in named if units]


def export_csv(path: Path, source: Realizations) -> None:
    layout = source.layout
    names = value_names(layout)
    units = units_of_values(layout) if source.units_row else []
    columns = layout.axes[-1]
    if not columns.categories:
        write_csv(path, names, source.rows(), units=units, whole_columns=columns.whole_columns)
        return
    blocks = (with_labels(rows, columns) for rows in source.rows())
    write_csv(path, names, blocks, labels=itertools.chain.from_iterable(columns.categories), units=units)


def with_labels(rows: np.ndarray, columns: Axis) -> list[list[object]]:
    """``rows`` as cells, with whole numbers as integers and categories as their labels."""
    cells = with_integers(rows, columns.whole_columns)
    for column, labels in enumerate(columns.categories):
        if labels:
            cells[:, column] = np.array(labels, object)[rows[:, column].astype(np.intp)]
    return cells.tolist()


def export_rows(path: Path, source: Realizations) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="ascii") as file:
        for rows in source.rows():
            file.writelines(number_lines(rows, " ", source.layout.axes[-1].whole_columns))


def export_npy(path: Path, source: Realizations) -> None:
    header = {"descr": source.dtype.str, "fortran_order": False, "shape": (len(source.indices), *source.layout.shape)}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for chunk in source.chunks:
            file.write(np.ascontiguousarray(chunk, source.dtype).data)


def export_mat(path: Path, source: Realizations) -> None:
    """SciPy writes the axes. It cannot stream, so the variable ``samples`` is appended here."""
    import scipy.io

    count = len(source.indices)
    layout = source.layout
    size = count * source.size * source.dtype.itemsize
    if size > MOST_MAT_BYTES:
        raise InputError(
            f"a .mat variable holds at most 2 GB and these samples take {size / 2**30:.1f} GB. Export "
            f"--samples {MOST_MAT_BYTES * count // size} at a time, or read the result in MATLAB with h5read."
        )
    variables: dict[str, object] = {"axis_names": np.array(["sample", *(axis.name for axis in layout.axes)], object)}
    for axis in layout.axes:
        if axis.labels:
            variables[f"{axis.name}_names"] = np.array(axis.labels, object)
        elif axis.coordinates is not None:
            variables[axis.name] = axis.coordinates
        if axis.units:
            variables[f"{axis.name}_units"] = axis.units
        if axis.label_units:
            variables[f"{axis.name}_units"] = np.array(axis.label_units, object)
        if axis.categories:
            variables[f"{axis.name}_labels"] = cells = np.empty(axis.size, object)
            for column, labels in enumerate(axis.categories):
                cells[column] = np.array(labels, object)
    if layout.entries is not None:
        variables["entries"] = layout.entries + 1.0  # as MATLAB's `sparse` takes them
    if layout.points is not None:
        variables["points"] = layout.points
    if layout.mesh is not None:
        variables[f"{layout.mesh.noun}_numbers"] = layout.mesh.numbers
    if layout.units:
        variables["units"] = layout.units
    with replacing(path) as temporary:
        with temporary.open("wb") as file:
            scipy.io.savemat(file, variables)
            file.write(matlab.matrix_header("samples", (count, *layout.shape), source.dtype))
            offset = file.tell()
            padded = matlab.padded_size(size)
            for start in range(0, padded, _BATCH_BYTES):  # claim the space now: a full disk is fatal to a memory map
                file.write(bytes(min(_BATCH_BYTES, padded - start)))
        _fill_by_columns(temporary, offset, source)


def _fill_by_columns(path: Path, offset: int, source: Realizations) -> None:
    """Store the samples in MATLAB's order, first axis fastest, with only a window of the file mapped at a time."""
    count = len(source.indices)
    done = 0
    column_bytes = count * source.dtype.itemsize
    step = max(1, _BATCH_BYTES // column_bytes)
    for chunk in source.chunks:
        columns = chunk.T.reshape(source.size, len(chunk))
        for start in range(0, source.size, step):
            part = columns[start : start + step]
            window = np.memmap(
                path, source.dtype, mode="r+", offset=offset + start * column_bytes, shape=(len(part), count)
            )
            window[:, done : done + len(chunk)] = part
        done += len(chunk)
