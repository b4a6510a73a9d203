"""The one reader of users' tables. Whatever it leaves out or assumes, it says in a note."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.io.cells import is_meant_as_number, is_missing, seconds_of, to_number, to_times
from hpcstoch.io.containers import read_container
from hpcstoch.io.delimited import read_delimited
from hpcstoch.io.sheet import SAMPLED_ROWS, Sheet
from hpcstoch.io.table_options import TableOptions
from hpcstoch.io.text import require_file

_INDEX_NAME = re.compile(r"|#|index|idx|id|no\.?|nr\.?|row|unnamed: 0", re.I)
_CALENDAR = ("year|yyyy|yy|yr", "month|mm|mo", "day|dd|dy", "hour|hh|hr", "minute|mm|mn|min")
_USUAL_CODES = (99, 999, 9999, 99999, 99.9, 999.9, 99.99, -99, -999, -9999, -99999, -99.9, -999.9, -999.25)


@dataclass(frozen=True)
class Table:
    values: np.ndarray  # (rows, columns)
    names: tuple[str, ...]  # x0, x1, ... by position in the file, where it has no header
    units: tuple[str, ...]  # empty strings where it has no row of units
    notes: tuple[str, ...]
    times: np.ndarray | None = None  # (rows,) seconds since 1970, from a date column or from year, month and day

    def column(self, name: str) -> np.ndarray:
        if name not in self.names:
            raise InputError(f"there is no column '{name}'.{did_you_mean(name, self.names)}")
        return self.values[:, self.names.index(name)]


def read_table(path: str | os.PathLike[str], *, allow_gaps: bool = False, **options: Any) -> Table:
    """``options`` are those of ``TableOptions``. With ``allow_gaps``, missing values come back as NaN."""
    return _Reading(Path(path), TableOptions(**options)).table(allow_gaps)


def read_matrix(path: str | os.PathLike[str], **options: Any) -> np.ndarray:
    """A full array of numbers, perhaps with labels around it. No value is taken for a missing-value code."""
    return read_table(path, **(options | {"missing": "error", "missing_codes": []})).values


class _Reading:
    def __init__(self, path: Path, options: TableOptions) -> None:
        require_file(path)
        self.path, self.options = path, options
        self.sheet = read_container(path, options) or read_delimited(path, options)
        self.notes, self.place = self.sheet.notes, "line" if self.sheet.delimiter else "row"
        self.decimal = options.decimal or self._find_decimal()
        self.names = self._unique_names()
        if options.transpose:
            self._transpose()

    def table(self, allow_gaps: bool) -> Table:
        asked = None if self.options.columns is None else [self._position(key) for key in self.options.columns]
        if asked and len(set(asked)) < len(asked):
            raise InputError(f"{self.path}: `columns` names a column twice.")
        unwanted = {self._position(key) for key in self.options.exclude}
        times, calendar = self._times()
        if asked is None:
            self._note_left_out("give the date", [index for index in calendar if index not in unwanted])
            asked = self._data_columns(
                [index for index in range(len(self.names)) if index not in {*unwanted, *calendar}]
            )
        chosen = [index for index in asked if index not in unwanted]
        if not chosen:
            raise InputError(
                f"{self.path} has no column of numbers to use. Check `columns`, `exclude` and `delimiter`."
            )
        values = np.column_stack([self._numbers(index) for index in chosen])
        self._apply_codes(values, chosen)
        empty = np.isnan(values).all(axis=0)
        if self.options.columns is None and not empty.all():
            self._note_left_out("no values", [index for index, gone in zip(chosen, empty, strict=True) if gone])
            values, chosen = values[:, ~empty], [index for index, gone in zip(chosen, empty, strict=True) if not gone]
        kept = (
            slice(None) if allow_gaps and not np.isnan(values).all(axis=0).any() else self._whole_rows(values, chosen)
        )
        return Table(
            np.ascontiguousarray(values[kept]),
            tuple(self.names[index] for index in chosen),
            tuple(self.sheet.units[index] if self.sheet.units else "" for index in chosen),
            tuple(f"{self.path.name}: {note}." for note in self.notes),
            None if times is None else times[kept],
        )

    def _cell(self, row: int, column: int) -> str:
        return f"{self.path}, {self.place} {self.sheet.lines[row]}, column '{self.names[column]}'"

    def _unique_names(self) -> list[str]:
        names: dict[str, None] = {}
        for index, given in enumerate(self.sheet.names or [""] * len(self.sheet.columns)):
            name = given or f"x{index}"
            while name in names:
                name = f"{name}_{index}"
                self.notes.append(f"a second column '{given}' is called '{name}'")
            names[name] = None
        return list(names)

    def _position(self, key: str | int) -> int:
        if isinstance(key, int) and not 0 <= key < len(self.names):
            raise InputError(f"{self.path} has the columns 0 to {len(self.names) - 1}, and no column {key}.")
        if isinstance(key, str) and key not in self.names:
            raise InputError(f"{self.path} has no column '{key}'.{did_you_mean(key, self.names)}")
        return key if isinstance(key, int) else self.names.index(key)

    def _is_text(self, index: int) -> bool:
        column = self.sheet.columns[index]
        if not isinstance(column, list):
            return False
        filled = [cell for cell in column[:: max(1, len(column) // SAMPLED_ROWS)] if not is_missing(cell)]
        return 3 * sum(map(is_meant_as_number, filled)) < len(filled)

    def _find_decimal(self) -> str:
        """A cell like 1,234 fits both marks, so the other cells have to decide."""
        columns = [
            column
            for index, column in enumerate(self.sheet.columns)
            if isinstance(column, list) and not self._is_text(index)
        ]
        with_comma = [cell for column in columns for cell in column if "," in cell]
        if not with_comma:
            return "."
        marked = [*with_comma, *(cell for column in columns for cell in column if "." in cell)]
        only = {
            mark: next(
                (cell for cell in marked if to_number(cell, other) is None and to_number(cell, mark) is not None), None
            )
            for mark, other in (".,", ",.")
        }
        if only["."] and only[","]:
            return "." if 2 * len(with_comma) < len(marked) else ","  # the cell that does not fit is named later
        if not (only["."] or only[","] or (self.sheet.delimiter == ";" and len(marked) == len(with_comma))):
            raise InputError(
                f'{self.path}: is the comma in \'{with_comma[0]}\' a decimal mark? Set decimal = "," or ".".'
            )
        if only["."] or len(marked) > len(with_comma):
            self.notes.append(f"the {'comma' if only['.'] else 'point'} is read as a separator of thousands")
        return "." if only["."] else ","

    def _transpose(self) -> None:
        """A first column of text gives the names."""
        labelled = self._is_text(0)
        rows = np.array([self._numbers(index) for index in range(labelled, len(self.names))])
        self.sheet = Sheet(list(rows.T), np.arange(1, len(rows) + 1), self.sheet.columns[0] if labelled else None)
        self.names, self.place = self._unique_names(), "transposed row"

    def _numbers(self, index: int) -> np.ndarray:
        column = self.sheet.columns[index]
        values = None if isinstance(column, list) else column
        if values is None and self.decimal == "." and not any("_" in cell for cell in column):
            with suppress(ValueError):
                values = np.array(column, dtype=np.float64)
        if values is None:
            read = [np.nan if is_missing(cell) else to_number(cell, self.decimal) for cell in column]
            if None in read:
                row = read.index(None)
                raise InputError(
                    f'{self._cell(row, index)}: {column[row]!r:.50} is not a number with decimal = "{self.decimal}". '
                    "Write a plain number or NA there, or leave the column out with `exclude`."
                )
            values = np.array(read, dtype=np.float64)
        if np.isinf(values).any():
            raise InputError(
                f"{self._cell(int(np.isinf(values).argmax()), index)}: the value is infinite. Write a number or NA."
            )
        return values

    def _data_columns(self, candidates: list[int]) -> list[int]:
        text = [index for index in candidates if self._is_text(index)]
        self._note_left_out("text or dates", text)
        counters = []
        if self.sheet.names and candidates[:1] == [0] and 0 not in text and _INDEX_NAME.fullmatch(self.sheet.names[0]):
            values = self._numbers(0)
            counters = [0] if (values == np.round(values)).all() and len(np.unique(values)) == len(values) else []
        self._note_left_out("a row index; name it in `columns` to keep it", counters)
        return [index for index in candidates if index not in {*text, *counters}]

    def _note_left_out(self, why: str, columns: list[int]) -> None:
        nameless = [
            index
            for index in columns
            if self.sheet.names and not self.sheet.names[index] and not any(self.sheet.columns[index])
        ]
        if names := [f"'{self.names[index]}'" for index in columns if index not in nameless]:
            self.notes.append(f"left out {', '.join(names[:12])}{', ...' * (len(names) > 12)} ({why})")

    def _times(self) -> tuple[np.ndarray | None, list[int]]:
        """The time of each row, and the columns year, month, day, ... if it came from those."""
        calendar: list[int] = []
        for pattern in _CALENDAR:
            found = [i for i, name in enumerate(self.names) if re.fullmatch(pattern, name, re.I) and i not in calendar]
            if not found:
                break
            calendar.append(found[0])
        if len(calendar) >= 3:
            with suppress(ValueError, OverflowError):
                parts = np.column_stack([self._numbers(index) for index in calendar])
                if parts[:, 0].max() < 100:  # a year that is less than the first lies in the next century
                    parts[:, 0] += np.where(parts[:, 0] < parts[0, 0], 2000, 1900)
                return np.array([seconds_of(row) for row in parts]), calendar
        for index, column in enumerate(self.sheet.columns):
            if self._is_text(index):
                following = self.sheet.columns[index + 1] if index + 1 < len(self.names) else [""]
                if isinstance(following, list) and re.fullmatch(r"\d\d?:\d\d(:\d\d)?", following[0]):
                    column = [f"{date} {clock}" for date, clock in zip(column, following, strict=True)]
                if (times := to_times(column)) is not None:
                    return np.array(times), []
        return None, []

    def _apply_codes(self, values: np.ndarray, chosen: list[int]) -> None:
        codes = self.options.missing_codes
        if isinstance(codes, dict):
            by_column = {self._position(name): listed for name, listed in codes.items()}
        elif codes is None:
            by_column = {index: _suspected_codes(column) for index, column in zip(chosen, values.T, strict=True)}
            if not any(
                by_column[index] and np.ptp(column) != 0 for index, column in zip(chosen, values.T, strict=True)
            ):
                return  # a constant 99 is a code only in a file that uses codes
        else:
            by_column = dict.fromkeys(chosen, codes)
        found = []
        for index, column in zip(chosen, values.T, strict=True):
            coded = np.isin(column, by_column.get(index, []))
            found += [f"{column[coded][0]:g} in '{self.names[index]}' ({coded.sum()} times)"] if coded.any() else []
            column[coded] = np.nan
        if found:
            self.notes.append(f"read as missing: {', '.join(found)}; missing_codes = [] keeps them as numbers")

    def _whole_rows(self, values: np.ndarray, chosen: list[int]) -> np.ndarray:
        gaps = np.isnan(values)
        whole = ~gaps.any(axis=1)
        if not whole.all():
            row, column = np.argwhere(gaps)[0]
            if self.options.missing == "error" or not whole.any():
                mend = 'Set missing = "drop" to leave them out, or choose' if whole.any() else "Choose"
                coded = "".join(f" Codes were {note}." for note in self.notes if note.startswith("read as missing"))
                raise InputError(
                    f"{self._cell(row, chosen[column])}: the value is missing; {(~whole).sum():,} of {len(whole):,} "
                    f"rows have a gap. {mend} other `columns`.{coded}"
                )
            self.notes.append(f"dropped {(~whole).sum():,} of {len(whole):,} rows for their missing values")
        return whole


def _suspected_codes(column: np.ndarray) -> list[float]:
    """Values like 999 that lie further from all the others than those are spread."""
    present = column[~np.isnan(column)]
    usual = np.isin(present, _USUAL_CODES)
    rest = present[~usual]
    if not usual.any() or not len(rest):
        return np.unique(present).tolist() if len(np.unique(present)) == 1 else []
    low, high = rest.min(), rest.max()
    return [code for code in np.unique(present[usual]).tolist() if max(code - high, low - code) > high - low > 0]
