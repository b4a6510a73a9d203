"""Accelerograms in the PEER format, .AT2."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.numerals import to_number, to_numbers
from hpcstoch.io.text_files import about, quoted, read_lines
from hpcstoch.parallel.reading import read_once

STANDARD_GRAVITY = 9.80665  # m/s^2

# The sizes are sought this far only, so that a large file of another kind is refused at once.
_HEADER_LINES = 30
_HEADER_WIDTH = 200
_NEW_HEADER = re.compile(r"NPTS\s*=\s*([0-9]{1,12})[\s,;]+DT\s*=\s*([-+.,0-9ED]*[0-9.])", re.I)
_OLD_HEADER = re.compile(r"^\s*([0-9]{1,12})[\s,]+([-+.,0-9ED]*[0-9.])[\s,]+NPTS[\s,]+DT", re.I)
_PEER_SUFFIXES = {".AT2", ".VT2", ".DT2"}
_CLOSING_LINE = re.compile(r"\s*(\*{3,}[\sA-Za-z*]*)?")  # blank, or stars with perhaps a word such as END
_TOUCHING = re.compile(r"(?<=[0-9])(?=[-+][0-9]*[.,])")  # a sign that fills its field leaves no space before it
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_PER_SECOND_SQUARED = re.compile(r"/s(/s|2|\^2|\*\*2|\N{SUPERSCRIPT TWO})$")

#: The units of accelerations and of velocities, each in m/s^2 or m/s.
TO_SI = {
    "g": STANDARD_GRAVITY,
    **{f"{length}/{per}": metres for per in ("s^2", "s") for length, metres in _METRES.items()},
}


@dataclass(frozen=True)
class Accelerogram:
    values: np.ndarray  # (points,), in g
    time_step: float  # seconds
    title: str  # the event, station and component


def usual_spelling(units: str) -> str | None:
    """The key of ``TO_SI`` that ``units`` stand for, as "ft/s^2" for "FT/SEC2", or ``None`` if there is none."""
    spelled = _PER_SECOND_SQUARED.sub("/s^2", "".join(units.lower().split()).replace("sec", "s"))
    if spelled == "gal":
        return "cm/s^2"
    return spelled if spelled in TO_SI else None


def acceleration_in_g(units: str) -> float | None:
    """One of these units in g, or ``None`` if they are not known as an acceleration."""
    spelled = usual_spelling(units)
    return None if spelled is None or spelled.endswith("/s") else TO_SI[spelled] / STANDARD_GRAVITY


def is_at2(path: Path) -> bool:
    """Whether the file is named as a PEER record is, or is a text with the header of one."""
    if _PEER_SUFFIXES & {suffix.upper() for suffix in path.suffixes}:
        return True
    try:
        _read_sizes(read_lines(path, None, []))
    except InputError:
        return False
    return True


@read_once
def read_at2(path: str | os.PathLike[str]) -> Accelerogram:
    """Read a record with either of PEER's headers."""
    path = Path(path)
    with about(path):
        lines = read_lines(path, None, [])
        sizes = _read_sizes(lines)
        while _CLOSING_LINE.fullmatch(lines[-1]):
            lines.pop()
        values = _read_values(lines[sizes.line :], first_line=sizes.line + 1)
        padding = values[sizes.points :]
        if len(values) < sizes.points or padding.any():
            raise InputError(
                f"the header promises {sizes.points:,} values and there are {len(values):,}. "
                "Copy it again, or correct NPTS."
            )
        header = [line.strip() for line in lines[: sizes.line - 1] if line.strip()]
        title = header[-2] if len(header) > 1 else path.stem
        return Accelerogram(values[: sizes.points] * _scale_to_g(header), sizes.time_step, title)


class _Sizes(NamedTuple):
    """What the last line of the header says."""

    line: int  # counted from 1
    points: int
    time_step: float


def _read_sizes(lines: list[str]) -> _Sizes:
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        start = line[:_HEADER_WIDTH]
        found = _NEW_HEADER.search(start) or _OLD_HEADER.search(start)
        if not found:
            continue
        points = int(found[1])
        time_step = to_number(found[2].replace(",", "."), ".")
        if not (0 < time_step < math.inf and points > 1):
            raise InputError(f"line {number}: NPTS must be 2 or more and DT positive, in {quoted(line.strip())}.")
        return _Sizes(number, points, time_step)
    raise InputError("this is not a PEER .AT2 record: no header line is like 'NPTS= 4096, DT= .0100 SEC'.")


def _scale_to_g(header: list[str]) -> float:
    described = header[-1].upper() if header else ""
    if other := re.match(r"VELOCITY|DISPLACEMENT", described):
        raise InputError(f"this is a record of {other[0].lower()}. Give the acceleration, the .AT2 file.")
    units = re.search(r"UNITS OF\s+([^\s,.;]+)", described)
    scale = acceleration_in_g(units[1] if units else "G")
    if scale is None:
        raise InputError(f"the units in {quoted(described, 80)} are not known. Give the record in G, M/S/S or CM/S/S.")
    return scale


def _read_values(lines: list[str], first_line: int) -> np.ndarray:
    rows = [_TOUCHING.sub(" ", line).split() for line in lines]
    words = [word for row in rows for word in row]
    decimal = "," if words and "," in words[0] else "."
    values = to_numbers(words, decimal)
    if not np.isfinite(values).all():
        fault = int(np.argmin(np.isfinite(values)))
        row_ends = np.cumsum([len(row) for row in rows])
        number = first_line + int(np.searchsorted(row_ends, fault, side="right"))
        raise InputError(f"line {number}: {quoted(words[fault])} is not a finite number. Correct it.")
    return values
