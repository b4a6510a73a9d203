"""From rows of text cells, out of a text file or a spreadsheet, to named columns."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.cells import are_units, is_meant_as_number, is_missing, is_number

Row = tuple[int, list[str]]  # its line number, from 1, and its trimmed cells

SAMPLED_ROWS = 300
_TOTALS = re.compile(r"(grand )?(totals?|sum|summe|mean|average)\b.{0,3}", re.I)


@dataclass
class Sheet:
    """Columns as the file has them: arrays of numbers, or lists of cells that are yet to be read."""

    columns: list[Any]
    lines: np.ndarray  # where each row stands in the file, from 1
    names: list[str] | None = None
    units: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    delimiter: str = ""


def arrange(rows: list[Row], comments: list[Row], header: bool | None, source: str) -> Sheet:
    """Tell the data from the title, names and units above them. ``comments`` may hold the names."""
    rows = [(line, cells) for line, cells in rows if any(cells)]
    numeric, width = _numeric_columns(rows, source)
    start = next(index for index, (_, cells) in enumerate(rows) if _is_data(cells, numeric, width))
    if header is None:
        _refuse_numbered_header(rows, start, source)
    elif header and start == 0:
        start = 1
    above, body, notes = rows[:start], rows[start:], []
    if not body:
        raise InputError(f"{source} has no rows below its header.")
    while width > 1 and len(body) > 1 and sum(map(bool, body[-1][1])) == 1 and _is_prose(max(body[-1][1])):
        notes.append(f"line {body.pop()[0]}, below the data, is skipped")
    for line, cells in body:
        if any(cells[width:]) or len(cells) < width:
            raise InputError(
                f"{source}, line {line}: this row has {len(cells)} cells and the others have {width}. Mend it, mark a "
                "missing value with NA, or set `delimiter`, `skip_rows` or `skip_footer`."
            )
    if _TOTALS.fullmatch(body[-1][1][0]) and len(body) > 2:
        raise InputError(f"{source}, line {body[-1][0]}: the last row holds totals. Leave it out with skip_footer = 1.")
    names, units, used = None, None, set()
    if header is not False:
        candidates = _headings(above, width) or _headings([row for row in comments if row[0] < body[0][0]][-2:], width)
        if len(candidates) > 1 and are_units(candidates[-1][1]):
            line, cells = candidates.pop()
            units, used = [cell.strip("[]()") for cell in cells], {line}
        if candidates:
            line, names = candidates[-1]
            used.add(line)
    if skipped := [str(line) for line, _ in above if line not in used]:
        notes.append(f"text above the data is skipped (line {', '.join(skipped[:8])})")
    columns = [list(column) for column in zip(*(cells[:width] for _, cells in body), strict=True)]
    return Sheet(columns, np.array([line for line, _ in body]), names, units, notes)


def _numeric_columns(rows: list[Row], source: str) -> tuple[list[int], int]:
    sample = [cells for _, cells in rows[-SAMPLED_ROWS:] if any(map(is_meant_as_number, cells))]
    if not sample:
        raise InputError(f"{source} has no rows of numbers. If it should, set `delimiter`.")
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    counts = [sum(is_meant_as_number(cells[i]) for cells in sample if len(cells) == width) for i in range(width)]
    return [index for index, count in enumerate(counts) if 2 * count >= max(counts)], width


def _is_data(cells: list[str], numeric: list[int], width: int) -> bool:
    """A row with a slip in it counts as data, so that it gets an error and is not skipped as a title."""
    filled = [cells[index] for index in numeric if index < len(cells) and not is_missing(cells[index])]
    numbers = sum(map(is_meant_as_number, filled))
    if len(cells) != width and not all(is_meant_as_number(cell) or is_missing(cell) for cell in cells):
        return False
    return numbers > 0 and 2 * numbers >= len(filled)


def _is_prose(cell: str) -> bool:
    return " " in cell and cell[0].isalpha()


def _refuse_numbered_header(rows: list[Row], start: int, source: str) -> None:
    """pandas heads unnamed columns 0, 1, 2, ..., which could also be data."""
    cells = [cell for cell in rows[0][1] if cell]
    counting = len(cells) > 2 and cells == [str(number) for number in range(len(cells))]
    if start == 0 and counting and any(is_number(cell) and not cell.isdigit() for row in rows[1:3] for cell in row[1]):
        raise InputError(f"{source}, line {rows[0][0]}: are 0, 1, 2, ... names or data? Set header = true or false.")


def _headings(rows: list[Row], width: int) -> list[Row]:
    """The rows that have a cell for each column. R leaves out the one above its row names."""
    found = []
    for line, cells in rows:
        cells = ["", *cells] if len(cells) == width - 1 and len(rows) == 1 and width > 2 else cells
        filled = sum(map(bool, cells))
        if (
            len(cells) >= width
            and not any(cells[width:])
            and (filled > 1 or width == 1 or not cells[0] or are_units(cells))
        ):
            found.append((line, cells[:width]))
    return found
