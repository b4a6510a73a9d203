"""The one reader of users' tables. Whatever it leaves out or assumes, it says in the table's notes."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.tables.binary import read_binary_sheet
from hpcstoch.io.tables.categories import Category
from hpcstoch.io.tables.columns import Columns
from hpcstoch.io.tables.missing_values import check_undeclared_codes
from hpcstoch.io.tables.names import listed
from hpcstoch.io.tables.odd_rows import without_odd_rows
from hpcstoch.io.tables.options import TableOptions
from hpcstoch.io.tables.selection import Categories, select_columns
from hpcstoch.io.tables.text import read_text_sheet
from hpcstoch.io.tables.time_columns import TimeColumns
from hpcstoch.io.text_files import about, quoted
from hpcstoch.parallel.reading import read_once


@dataclass(frozen=True)
class Table:
    values: np.ndarray  # (rows, columns); NaN only where gaps were allowed
    names: tuple[str, ...]  # distinct; "column 3" for the file's third if it has no name
    units: tuple[str, ...]  # from a row of units, or empty. Units within a name stay there
    named: bool  # whether the file names its columns
    notes: tuple[str, ...]  # sentences for the user, each starting with the file's name
    times: np.ndarray | None = None  # (rows,): seconds from the file's first row, if it has dates
    labels: tuple[tuple[str, ...], ...] = ()  # for each column, the text that its values 0, 1, ... stand for, if any
    all_names: tuple[str, ...] = ()  # of the file's columns, with those that were left out


@read_once
def read_table(
    path: str | os.PathLike[str], *, allow_gaps: bool = False, categories: Categories = "none", **options: Any
) -> Table:
    """Read text, .xlsx, .npy, .npz, .mat or HDF5. ``options`` are the fields of ``TableOptions``.

    ``allow_gaps`` is for series in time: missing values become NaN, and dates that cannot be read are an error.
    Otherwise, ``categories`` may ask for columns of text too.
    """
    path = Path(path)
    settings = TableOptions(**options)
    notes: list[str] = []
    with about(path):
        sheet = read_binary_sheet(path, settings, notes) or read_text_sheet(path, settings, notes)
        if not sheet.rows:
            raise InputError("skip_rows leaves no rows.")
        sheet = without_odd_rows(sheet, settings, notes)
        columns = Columns(sheet, settings, notes)
        time_columns = TimeColumns(columns)
        selected = select_columns(columns, time_columns, categories, is_series=allow_gaps)
        names = tuple(columns.names[index] for index in selected)
        values = np.stack([each.codes if isinstance(each, Category) else each for each in selected.values()], axis=1)
        is_symmetric = np.array_equal(values, values.T)  # a covariance, say, whose extremes are no codes
        if settings.missing != [] and not is_symmetric:
            check_undeclared_codes(values, names, notes, some_declared=settings.missing is not None)
        try:
            times = time_columns.seconds()
        except InputError as error:
            if allow_gaps or settings.time_format:
                raise
            times = None
            notes.append(f"the dates are not used: {error}")
        kept = _rows_to_keep(np.isnan(values), columns, list(selected), allow_gaps)
    values = values[kept]
    labels: list[tuple[str, ...]] = [()] * len(names)
    for place, column in enumerate(selected.values()):
        if isinstance(column, Category):
            values[:, place], labels[place] = column.of_rows(kept)
    return Table(
        values=values,
        names=names,
        units=tuple(sheet.units[index] if sheet.units else "" for index in selected),
        named=sheet.names is not None,
        notes=tuple(f"{path.name}: {note}" for note in notes),
        times=None if times is None else times[kept],
        labels=tuple(labels),
        all_names=tuple(columns.names),
    )


def _rows_to_keep(gaps: np.ndarray, columns: Columns, indices: list[int], allow_gaps: bool) -> np.ndarray | slice:
    """Apply the policy for missing values. ``gaps`` is (rows, selected columns)."""
    if not gaps.any():
        return slice(None)
    counts = gaps.sum(axis=0)
    worst = columns.names[indices[int(counts.argmax())]]
    if counts.max() == len(gaps):
        raise InputError(f"{quoted(worst)} has no values: all are missing. Leave it out of columns.")
    has_gap = gaps.any(axis=1)
    tally = f"{has_gap.sum():,} of {len(gaps):,} rows"
    where = listed([columns.names[index] for index, count in zip(indices, counts, strict=True) if count])
    if columns.options.gaps == "drop":
        if has_gap.all():
            raise InputError(f"every row has a gap, most often in {quoted(worst)}. Choose fewer with columns = [...].")
        columns.notes.append(f"dropped {tally} for missing values in {where}.")
        return np.flatnonzero(~has_gap)
    if allow_gaps:
        columns.notes.append(f"{counts.sum():,} values are missing, in {where}.")
        return slice(None)
    row, column = np.unravel_index(gaps.argmax(), gaps.shape)
    raise InputError(
        f"{columns.place(int(row), indices[column])} has no value; {tally} have gaps, in "
        f'{where}. Fill them, set gaps = "drop" to leave those rows out, or choose other columns with columns = [...].'
    )
