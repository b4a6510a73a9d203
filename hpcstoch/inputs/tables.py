"""The ``{ file = ... }`` table of a job file."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from hpcstoch.core.spec import InputFile, Spec
from hpcstoch.io.tables.options import TableOptions
from hpcstoch.io.tables.reader import Table, read_table
from hpcstoch.io.tables.selection import Categories

_NOTES: ContextVar[list[str]] = ContextVar("table_notes")


@contextmanager
def table_notes() -> Iterator[list[str]]:
    """Gathers the notes of every table that the body reads, so that no method can lose one."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def add_note(note: str) -> None:
    """Say how the numbers of a table were understood."""
    _NOTES.get([]).append(note)


class _FileSpec(Spec):
    file: InputFile
    """Text, a workbook, or a NumPy, MATLAB or HDF5 file. The format is told from the content."""


class TableSpec(TableOptions, _FileSpec):  # the order of the bases lists `file` first
    """A [table in a file](docs/inputs.md#tables), and how to read it, wherever a key takes `{ file = ... }`."""

    def read(self, allow_gaps: bool = False, categories: Categories = "none") -> Table:
        """With ``allow_gaps``, for a series in time, missing values are NaN and not an error."""
        options = {name: getattr(self, name) for name in TableOptions.model_fields}
        table = read_table(self.file, allow_gaps=allow_gaps, categories=categories, **options)
        _NOTES.get([]).extend(table.notes)
        return table

    def read_matrix(self) -> np.ndarray:
        """The values alone: (rows, columns)."""
        return self.read().values
