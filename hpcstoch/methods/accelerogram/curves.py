"""The two-column table in which users give a spectrum or an envelope."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcstoch.core.spec import Finite, InputFile
from hpcstoch.errors import InputError
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.io.tables.names import units_in
from hpcstoch.io.text_files import quoted

_AXIS_HEADING = re.compile(r"(t|time|periods?|freq|frequency)\s*([(\[].*)?$", re.IGNORECASE)


class Curve(NamedTuple):
    x: np.ndarray  # rising
    y: np.ndarray
    x_name: str = ""  # the heading of the first column, if it has one
    y_units: str = ""  # those in the heading of the second


class CurveSpec(TableSpec):
    """Two columns, from a file or written out as ``table``."""

    file: InputFile | None = None  # type: ignore[assignment]
    """Two columns, the axis first."""
    table: list[tuple[Finite, Finite]] | None = None
    """In place of `file`: the two columns, written out as rows: `[[0.1, 0.5], [1.0, 0.2]]`."""

    def read_curve(self, key: str) -> Curve:
        """The rows in the order of their first column. Errors name the job's ``key``."""
        if (self.file is None) == (self.table is None):
            raise InputError(f"{key}: give either `file` or `table`.")
        table = None if self.file is None else self.read()
        rows = np.array(self.table).reshape(-1, 2) if table is None else table.values
        if rows.shape[1] != 2 or len(rows) < 2 or (rows < 0).any():
            raise InputError(f"{key} needs two columns (see `columns`) and two rows or more, with no negative value.")
        if table is not None and self.columns is None:
            _require_axis_first(table.names, key)
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        heading = "" if table is None else f"{table.names[0]} {table.units[0]}".strip()
        units = "" if table is None else table.units[1] or units_in(table.names[1])
        return Curve(x=rows[:, 0], y=rows[:, 1], x_name=heading, y_units=units)


def _require_axis_first(names: Sequence[str], key: str) -> None:
    first, second = names
    if _AXIS_HEADING.match(second) and not _AXIS_HEADING.match(first):
        raise InputError(
            f"{key}: the column {quoted(second)} has to come before {quoted(first)}. Exchange them, or name them in "
            "that order as `columns`."
        )
