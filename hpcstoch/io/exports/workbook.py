"""A table as an .xlsx workbook, which a spreadsheet opens alike whatever its decimal mark."""

import math
from pathlib import Path
from typing import Any

from hpcstoch.errors import InputError
from hpcstoch.io.exports.arrays import Realizations, units_of_values, value_names, with_labels
from hpcstoch.io.exports.csv_writer import rows_of_units
from hpcstoch.io.store.durable import replacing

#: What a sheet of Excel or LibreOffice holds, its header included.
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384

_MOST_CELLS = 5_000_000  # a cell takes some microseconds to write, and a spreadsheet struggles with more
_NOT_FINITE = "#N/A"  # which, unlike an empty cell, a spreadsheet's formulas do not take for 0


def export_xlsx(path: Path, source: Realizations) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    layout = source.layout
    units = units_of_values(layout) if source.units_row else []
    header = [value_names(layout), *rows_of_units(units)]
    _require_room(path, source, len(header))
    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet("samples")

    def cell_of(value: Any) -> Any:
        if not isinstance(value, str):
            return value if math.isfinite(value) else _NOT_FINITE
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        cell.data_type = "s"  # text, even if it starts as a formula does
        return cell

    with replacing(path) as temporary:
        for names in header:
            sheet.append(list(map(cell_of, names)))
        for rows in source.rows():
            for row in with_labels(rows, layout.axes[-1]):
                sheet.append(list(map(cell_of, row)))
        workbook.save(temporary)


def _require_room(path: Path, source: Realizations, header_rows: int) -> None:
    if source.size > SHEET_COLUMNS:
        raise InputError(
            f"{path}: a sheet has {SHEET_COLUMNS:,} columns, and a realization {source.size:,} values. Use .csv."
        )
    most = min(SHEET_ROWS - header_rows, _MOST_CELLS // source.size)
    if len(source.indices) > most:
        raise InputError(
            f"{path}: a workbook takes {most:,} of these realizations. Give --samples {most}, or use .csv."
        )
