"""The names of a table's columns, and how a job's keys refer to them."""

import re
import unicodedata
from collections.abc import Sequence

from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.io.spreadsheet_text import unescape_formula
from hpcstoch.io.text_files import quoted

_TRAILING_UNITS = re.compile(r" ?(\([^()]*\)|\[[^\[\]]*\])$")
_MOST_NOTES = 20  # a wide table may repeat one name thousands of times


def tidy_name(name: str) -> str:
    """One spelling for names that look alike, without control characters or the escape of an exported name."""
    single_spaced = " ".join(name.split())
    printable = "".join(letter for letter in single_spaced if letter.isprintable())
    return unescape_formula(unicodedata.normalize("NFC", printable))


def distinct_names(given_names: Sequence[str], notes: list[str]) -> list[str]:
    """A name for each column. One that is empty or taken gets the column's number."""
    names = []
    taken = set()
    for number, given in enumerate(given_names, 1):
        name = given or f"column {number}"
        if name in taken:
            while name in taken:
                name = f"{name} ({number})"
            if len(notes) < _MOST_NOTES:
                notes.append(f"two columns are named {quoted(given)}; the later is now {quoted(name)}.")
        names.append(name)
        taken.add(name)
    return names


def find_column(wanted: int | str, names: Sequence[str], *, key: str, has_header: bool) -> int:
    """The column of that name, which may lack its units or differ in case, or of that number, counted from 1."""
    if isinstance(wanted, str):
        name = tidy_name(wanted)
        if name in names:
            return names.index(name)
        alike = [index for index, other in enumerate(names) if _bare(other) == _bare(name)]
        if len(alike) == 1:
            return alike[0]
        if not re.fullmatch(r"[0-9]{1,9}", wanted):
            hint = did_you_mean(wanted, names) if has_header else " It has no header: count from 1."
            raise InputError(f"{key} names {quoted(wanted)}, but the file has no such column.{hint}")
    if not 1 <= int(wanted) <= len(names):
        raise InputError(f"{key} names column {wanted}, but the columns are numbered from 1 to {len(names)}.")
    return int(wanted) - 1


def full_name(wanted: str, names: Sequence[str]) -> str:
    """The only one of ``names`` that adds units to ``wanted``, as "span (m)" does to "span"; or else ``wanted``."""
    if wanted in names:
        return wanted
    with_units = [name for name in names if _TRAILING_UNITS.sub("", name) == wanted]
    return with_units[0] if len(with_units) == 1 else wanted


def units_in(name: str) -> str:
    """What stands in brackets at the end of a name."""
    found = _TRAILING_UNITS.search(name)
    return found[1][1:-1] if found else ""


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, for a message."""
    shown = ", ".join(map(quoted, names[:most]))
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def _bare(name: str) -> str:
    return _TRAILING_UNITS.sub("", name).casefold()
