"""Ground motions in the PEER database's .AT2 format, with its old header or its new one."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.io.cells import to_number
from hpcstoch.io.text import read_lines

GRAVITY = 9.80665  # m/s^2

_STEP = r"([0-9]*\.?[0-9]+(?:E[-+]?[0-9]{1,2})?)"
_HEADERS = (
    rf"NPTS\s*=\s*([0-9]{{1,9}})[\s,]*DT\s*=\s*{_STEP}(?![0-9]*,[0-9])",
    rf"^\s*([0-9]{{1,9}})\s+{_STEP}\s+NPTS",
)


@dataclass(frozen=True)
class GroundMotion:
    acceleration: np.ndarray  # m/s^2
    time_step: float  # s


def read_at2(path: str | os.PathLike[str]) -> GroundMotion:
    lines = read_lines(Path(path))[0]
    found = ((n, re.search(form, line[:200], re.I)) for n, line in enumerate(lines[:20], 1) for form in _HEADERS)
    start, header = next(((number, match) for number, match in found if match), (0, None))
    if header is None or float(header[2]) <= 0:
        raise InputError(f"{path} is not a PEER .AT2 record: it has no line like 'NPTS= 4096, DT= 0.01 SEC'.")
    stated = re.search(r"(\w+) TIME \w+ IN UNITS OF\s+([\w/^*]+)", "\n".join(lines[:start]).upper())
    if stated and stated.groups() != ("ACCELERATION", "G"):
        raise InputError(f"{path} holds {stated[1].lower()} in {stated[2]}. Give the record of acceleration in g.")
    values = []
    for number, line in enumerate(lines[start:], start + 1):
        # In fixed-width columns a minus sign may follow the last value with no space.
        for word in re.sub(r"(?<=[0-9])-(?=[0-9]?\.)", " -", line).split():
            value = None if "," in word else to_number(word, ".")
            if value is None or abs(value) > 1e100:
                raise InputError(
                    f"{path}, line {number}: {word!r:.40} is not a number. Mend it or fetch the file again."
                )
            values.append(value)
    count = int(header[1])
    if len(values) < max(count, 2) or any(values[count:]) or count < 2:
        raise InputError(f"{path} has {len(values)} values and its header says NPTS = {count}. Fetch the file again.")
    return GroundMotion(GRAVITY * np.array(values[:count]), float(header[2]))
