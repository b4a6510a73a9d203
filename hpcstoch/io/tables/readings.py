"""Tables of readings, in which a cell may be empty, or hold a limit such as "<0.5" or ">50" in place of a value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.tables.binary import read_binary_sheet
from hpcstoch.io.tables.columns import Columns
from hpcstoch.io.tables.in_memory import columns_in_memory
from hpcstoch.io.tables.missing_values import check_undeclared_codes
from hpcstoch.io.tables.odd_rows import without_odd_rows
from hpcstoch.io.tables.options import TableOptions
from hpcstoch.io.tables.selection import select_columns
from hpcstoch.io.tables.sheets import Column, Sheet
from hpcstoch.io.tables.text import read_text_sheet
from hpcstoch.io.tables.time_columns import TimeColumns
from hpcstoch.io.text_files import about

#: The side of a cell such as "ND" or "<LOD", which says that the value is below a limit, and not which.
UNDETECTED = -2

_NOT_DETECTED = re.compile(r"n\.?d\.?|b\.?d\.?l\.?|(?:< ?)?(?:lo[dqr]|m?dl)", re.I)
_LIMIT = re.compile(r"\s*([<>\u2264\u2265])=?\s*([-+.,]?[0-9].*)")
_SIDES = {"<": -1, "\u2264": -1, ">": 1, "\u2265": 1}


@dataclass(frozen=True)
class Readings:
    source: str  # the name of the file
    row_word: str
    rows: np.ndarray  # where each row is in the file, counted from 1
    names: list[str]
    units: list[str]  # from a row of units, or empty
    values: np.ndarray  # (rows, columns), with NaN for an empty cell
    sides: np.ndarray  # (rows, columns): -1 if the truth lies below the value, 1 if above, UNDETECTED, or 0
    extras: dict[str, np.ndarray]  # the columns that were asked for apart
    notes: list[str]


def read_readings(path: Path, options: TableOptions, extras: Sequence[str] = ()) -> Readings:
    """The columns that ``options`` select, and apart from them the ``extras``."""
    notes: list[str] = []
    with about(path):
        sheet = read_binary_sheet(path, options, notes) or read_text_sheet(path, options, notes)
        if not sheet.rows:
            raise InputError("skip_rows leaves no rows.")
        return _readings(path.name, without_odd_rows(sheet, options, notes), options, extras, notes)


def readings_in_memory(data: Any, options: TableOptions, extras: Sequence[str] = ()) -> Readings:
    """The same from an array, a data frame or a dict of columns."""
    names, columns = columns_in_memory(data)
    if not columns or not len(columns[0]) or any(column.shape != (len(columns[0]),) for column in columns):
        raise InputError("data must be a table with one or more rows, whose columns are all of the same length.")
    sheet = Sheet([_cells(column) for column in columns], range(1, len(columns[0]) + 1), "row", names or None)
    if not names and options.columns is None:  # so that one without values keeps its place
        options = options.model_copy(update={"columns": list(range(1, len(columns) + 1))})
    return _readings("data", sheet, options, extras, [])


def _cells(column: np.ndarray) -> Column:
    if column.dtype.kind in "iuf":
        return np.ma.filled(column.astype(float), np.nan)
    return ["" if cell is None else str(cell) for cell in column.tolist()]


def _readings(source: str, sheet: Sheet, options: TableOptions, extras: Sequence[str], notes: list[str]) -> Readings:
    bare, sides = zip(*(_without_signs(column, options.missing_words) for column in sheet.columns), strict=True)
    columns = Columns(replace(sheet, columns=bare), options, notes)
    apart = {name: columns.find(name, "measurements") for name in extras}
    selected = select_columns(columns, TimeColumns(columns), "none")
    kept = {index: values for index, values in selected.items() if index not in apart.values()}
    names = [columns.names[index] for index in kept]
    values = np.array(list(kept.values()), float).reshape(len(kept), len(sheet.rows)).T
    if options.missing != []:
        check_undeclared_codes(values, names, notes, some_declared=options.missing is not None)
    of_extras = {name: columns.numbers(index) for name, index in apart.items()}
    for name, index in apart.items():
        columns.blank_missing(index, of_extras[name])
    return Readings(
        source=source,
        row_word=sheet.row_word,
        rows=np.array(sheet.rows),
        names=names,
        units=[sheet.units[index] if sheet.units else "" for index in kept],
        values=values,
        sides=np.array(sides)[list(kept)].T,
        extras=of_extras,
        notes=[f"{source}: {note}" for note in notes],
    )


def _without_signs(column: Column, missing_words: frozenset[str]) -> tuple[Column, np.ndarray]:
    """The cells with their limits as plain numbers, and the side of each."""
    sides = np.zeros(len(column), np.int8)
    if isinstance(column, np.ndarray):
        return column, sides
    cells = list(column)
    for row, cell in enumerate(cells):
        if limit := _LIMIT.fullmatch(cell):
            sides[row] = _SIDES[limit[1]]
            cells[row] = limit[2]
        elif _NOT_DETECTED.fullmatch(cell) and cell not in missing_words:
            sides[row] = UNDETECTED
            cells[row] = "0"
    return cells, sides
