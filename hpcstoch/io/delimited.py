"""Text tables: find the delimiter and cut the lines into cells."""

import csv
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.cells import is_meant_as_number
from hpcstoch.io.sheet import SAMPLED_ROWS, Row, Sheet, arrange
from hpcstoch.io.table_options import TableOptions
from hpcstoch.io.text import read_lines

Line = tuple[int, str]

_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV)|%|!|//)+")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_DELIMITERS = (";", "\t", "|", ",", " ")
_LARGE_CHARACTERS = 1_000_000


def read_delimited(path: Path, options: TableOptions) -> Sheet:
    texts, note = read_lines(path, options.encoding)
    lines = [(number, text) for number, text in enumerate(texts, 1) if number > options.skip_rows and text.strip()]
    lines = lines[: max(0, len(lines) - options.skip_footer)]
    delimiter = {"tab": "\t", "space": " "}.get(options.delimiter or "", options.delimiter)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0][1])):
        delimiter, lines = delimiter or declared[1], lines[1:]
    comments = [(number, text[mark.end() :]) for number, text in lines if (mark := _COMMENT.match(text))]
    lines = [line for line in lines if not _COMMENT.match(line[1])]
    delimiter = delimiter or _find_delimiter(path, lines, comments, options.decimal)

    def arranged(part: list[Line]) -> Sheet:
        commented = [row for line in comments for row in _split(path, [line], delimiter)]
        return arrange(_split(path, part, delimiter), commented, options.header, str(path))

    sheet = None
    if options.decimal != "," and sum(len(text) for _, text in lines) > _LARGE_CHARACTERS:
        with suppress(ValueError):  # anything but plain numbers takes the slow way, which can name the cell
            head = arranged(lines[:20])
            body = [line for line in lines if line[0] >= head.lines[0]]
            values = np.loadtxt(
                [text for _, text in body], delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2
            )
            sheet = Sheet(list(values.T), np.array([number for number, _ in body]), head.names, head.units, head.notes)
    sheet = sheet or arranged(lines)
    if inside := [str(number) for number, _ in comments if number > sheet.lines[0]]:
        sheet.notes.append(f"comments among the data are skipped (line {', '.join(inside[:8])})")
    sheet.notes += [note] if note else []
    sheet.delimiter = delimiter
    return sheet


def _split(path: Path, lines: list[Line], delimiter: str) -> list[Row]:
    if delimiter == " ":
        return [(number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(text)]) for number, text in lines]
    reader = csv.reader((f"{text}\n" for _, text in lines), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 0
    try:
        for cells in reader:
            if reader.line_num - start > 20:
                raise csv.Error("a quote is not closed")
            rows.append((lines[start][0], [" ".join(cell.split("\n")).strip() for cell in cells]))
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {lines[start][0]}: {error}. Check its quotes, or set `delimiter`.") from None
    return rows


def _find_delimiter(path: Path, lines: list[Line], comments: list[Line], decimal: str | None) -> str:
    """The delimiter that leaves the largest share of the text as numbers."""
    budget = max(3, min(SAMPLED_ROWS, 100_000 // max(1, len(lines[-1][1])))) if lines else 0
    sample = lines[-budget:]

    def merit(delimiter: str) -> tuple[int, bool]:
        rows = []
        for line in sample:
            with suppress(InputError):
                rows += [cells for _, cells in _split(path, [line], delimiter)]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        if delimiter == " " and width < 2:
            return sum(len(text.strip()) + 1 for _, text in sample if is_meant_as_number(text.strip())), False
        return sum(len(cell) + 1 for cells in rows for cell in cells if is_meant_as_number(cell)) * (
            width > 1
        ), width > 1

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS if delimiter != decimal}
    best = max(merits.values())[0]
    # Spaces also cut up text cells, which can bare a few more numbers, so another delimiter need only come close.
    delimiter = next((key for key, (score, wide) in merits.items() if wide and score >= 0.7 * best > 0), " ")
    if delimiter == "," and merits[" "][1] and merits[" "][0] >= merits[","][0] * 1.0001 and not _comma_cells(sample):
        delimiter = " "
    if delimiter == "," and decimal is None:
        return _commas_or_one_column(path, lines, comments)
    return delimiter


def _comma_cells(sample: list[Line]) -> bool:
    """Whether some comma cannot be a decimal one."""
    return any(re.search(r"(?<![0-9]),|,(?![0-9])|,[0-9]*[.,]", text) for _, text in sample[len(sample) // 2 :])


def _commas_or_one_column(path: Path, lines: list[Line], comments: list[Line]) -> str:
    """Rows like 12,5 are two whole numbers, or one with a decimal comma."""
    body = [line for line in lines if re.fullmatch(r"\s*[-+]?[0-9]+(,[0-9]+([eE][-+]?[0-9]+)?)?\s*", line[1])]
    above = [line for line in lines if body and line[0] < body[0][0]]
    if not body or len(body) + len(above) < len(lines) or len(above) > 3:
        return ","
    if heading := above or comments:
        return "," if "," in heading[-1][1] else ";"
    raise InputError(
        f"{path}, line {body[0][0]}: is '{body[0][1].strip()}' one number or two? "
        'Set decimal = "," for one, or delimiter = "," for two.'
    )
