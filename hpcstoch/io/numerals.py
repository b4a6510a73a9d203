"""Numbers as people and programs spell them, read and written."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

#: Cells that mean "no value" in any table, in lower case.
_DASHES = ("-", "--", "\N{EN DASH}", "\N{EM DASH}")
_NOT_AVAILABLE = ("na", "n/a", "n.a.", "<na>", "#n/a", "nan", "-nan", "nat", "null", "none", "missing")
GAP_WORDS = frozenset(["", "?", ".", *_DASHES, *_NOT_AVAILABLE])
_USUAL_GAPS = GAP_WORDS | {word.upper() for word in GAP_WORDS}

#: For each decimal mark, the other one, which may then group thousands.
OTHER_MARK = {".": ",", ",": "."}
# What else may group thousands.
_GROUPING = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_ENOUGH_VOTES = 25  # cells that settle a column's decimal mark, so that a long column is not read twice
_LARGEST_INTEGER = 1e15  # beyond, an exponent is shorter
_VALUES_AT_ONCE = 2**16  # bounds the text that is held in memory while writing


def _number_pattern(decimal: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_GROUPING}{OTHER_MARK[decimal]}][0-9]{{3}})+)"
    fraction = r"\.[0-9]*" if decimal == "." else ",[0-9]+"
    plain = rf"(?:{whole}(?:{fraction})?|[{decimal}][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
    fortran = rf"[0-9]?[{decimal}][0-9]+[+-][0-9]{{3}}"  # Fortran drops the letter from a three-digit exponent
    return re.compile(rf"[+-]?(?:{plain}|{fortran}|(?i:inf|infinity))", re.ASCII)


def _translation_to_python(decimal: str) -> dict[int, str]:
    removed = dict.fromkeys(_GROUPING + OTHER_MARK[decimal], "")
    return str.maketrans({decimal: ".", "d": "e", "D": "e"} | removed)


_NUMBER = {decimal: _number_pattern(decimal) for decimal in ".,"}
_TO_PYTHON = {decimal: _translation_to_python(decimal) for decimal in ".,"}


def is_gap(cell: str) -> bool:
    return cell.lower() in GAP_WORDS


def is_number(cell: str, decimals: str = ".,") -> bool:
    return any(_NUMBER[decimal].fullmatch(cell) for decimal in decimals)


def to_number(cell: str, decimal: str) -> float:
    """NaN if the cell is no number with this decimal mark."""
    if not _NUMBER[decimal].fullmatch(cell):
        return np.nan
    text = cell.translate(_TO_PYTHON[decimal])
    try:
        return float(text)
    except ValueError:  # Fortran's 1.5-120
        return float(f"{text[:-4]}e{text[-4:]}")


def to_numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    """``to_number`` of each cell, and fast if all are plain numbers or gaps."""
    joined = "\n".join(cells)
    if joined.isascii() and "_" not in joined and OTHER_MARK[decimal] not in joined:
        plain = joined.translate({ord(decimal): ".", ord("D"): "e", ord("d"): "e"}).split("\n")
        with suppress(ValueError):
            return np.array([np.nan if cell in _USUAL_GAPS else float(cell) for cell in plain]).reshape(len(cells))
    return np.array([to_number(cell, decimal) for cell in cells], np.float64)


def decimal_places(value: float) -> int:
    """How many digits after the decimal mark it takes to write ``value``."""
    return len(np.format_float_positional(value, trim="-").partition(".")[2])


def comma_votes(cells: Sequence[str]) -> int:
    """How many more cells need a decimal comma than a decimal point, among the first that have either mark."""
    commas = 0
    points = 0
    for cell in cells:
        if "," not in cell and "." not in cell:
            continue
        with_comma = is_number(cell, ",")
        with_point = is_number(cell, ".")
        if with_comma and not with_point:
            commas += 1
        elif with_point and not with_comma:
            points += 1
        if commas + points == _ENOUGH_VOTES:
            break
    return commas - points


def with_integers(rows: np.ndarray, whole_columns: Sequence[int]) -> np.ndarray:
    """``rows`` as Python's numbers, which are integers in those of ``whole_columns`` that hold nothing else."""
    cells = rows.astype(object)
    for column in whole_columns:
        values = rows[:, column]
        if (np.abs(values) < _LARGEST_INTEGER).all() and (values == values.round()).all():
            cells[:, column] = values.astype(np.int64)
    return cells


def number_lines(rows: np.ndarray, separator: str, whole_columns: Sequence[int] = ()) -> Iterator[str]:
    """The text of ``rows`` (count, columns) in pieces of bounded size, with enough digits to give back every bit."""
    spell = "{:.9g}".format if rows.dtype == np.float32 else repr
    step = max(1, _VALUES_AT_ONCE // max(1, rows.shape[1]))
    for start in range(0, len(rows), step):
        piece = rows[start : start + step]
        if whole_columns:
            piece = with_integers(piece, whole_columns)
        lines = [separator.join(map(spell, row)) + "\n" for row in piece.tolist()]
        yield "".join(lines)
