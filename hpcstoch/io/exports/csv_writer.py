"""Comma-separated files that a spreadsheet opens safely and that read back to the same bits."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from hpcstoch.io.numerals import number_lines
from hpcstoch.io.spreadsheet_text import escape_formula
from hpcstoch.io.store.durable import replacing

# Some programs split a name at one of these, or start a comment there, unless the name is in quotes.
_NEEDS_QUOTES = ";\t\r#"


def rows_of_units(units: Sequence[str]) -> list[list[str]]:
    """The row that stands below the names, or none if no column has units."""
    return [[f"({each or '-'})" for each in units]] if any(units) else []


def write_csv(
    path: Path,
    names: Sequence[str],
    blocks: Iterable[np.ndarray | Sequence[Sequence[object]]],
    labels: Iterable[str] = (),
    units: Sequence[str] = (),
    whole_columns: Sequence[int] = (),
) -> None:
    """Write a header and then each block: an array (rows, columns), or a list of rows that may hold text.

    ``labels`` are the user's texts among the rows. ``units``, if there are any, make a second row of the header.
    An array's ``whole_columns`` get no decimals.
    """
    # Excel reads UTF-8 only after a byte-order mark, which plain names are better without.
    encoding = "utf-8" if all(name.isascii() for name in (*names, *labels, *units)) else "utf-8-sig"
    needs_quotes = any(mark in name for name in (*names, *units) for mark in _NEEDS_QUOTES)
    with replacing(path) as temporary, temporary.open("w", encoding=encoding, newline="") as file:
        header = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL if needs_quotes else csv.QUOTE_MINIMAL)
        header.writerow(map(escape_formula, names))
        header.writerows(rows_of_units(units))
        body = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for block in blocks:
            if isinstance(block, np.ndarray):
                file.writelines(number_lines(block, ",", whole_columns))
                continue
            for row in block:
                body.writerow([escape_formula(cell) if isinstance(cell, str) else cell for cell in row])
