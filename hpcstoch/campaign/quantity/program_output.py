"""The numbers in what a program has written."""

import codecs
import re
from pathlib import Path
from typing import Any

from hpcstoch.campaign.quantity.forms import CallError

# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])(?:[dD]|(?=[+-][0-9]{3}$))")
_SEPARATORS = re.compile(r"[\s,;]+")


def read_numbers(text: str, source: str, pattern: str | None = None, match: str = "last") -> Any:
    """The number, or numbers, in the groups of ``pattern``, or in all of ``text``, which is from ``source``."""
    if pattern is not None:
        matches = list(re.finditer(pattern, text, re.MULTILINE))
        if not matches:
            raise CallError(f"nothing in {source} matches the pattern '{pattern}'")
        chosen = {"first": matches[:1], "last": matches[-1:], "all": matches}[match]
        text = " ".join(group for found in chosen for group in found.groups() or [found[0]] if group)
    numbers = [_number(word, source, pattern) for word in _SEPARATORS.split(text) if word]
    if not numbers:
        raise CallError(f"{source} holds no number")
    return numbers[0] if len(numbers) == 1 else numbers


def text_in(path: Path) -> str:
    """The text of a file, with any kind of line end. Only its numbers matter, so a stray byte is no fault."""
    with path.open("rb") as file:
        is_utf16 = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    return path.read_text(encoding="utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def last_line(text: str) -> str:
    """The last line that is not blank."""
    return text.rstrip().rpartition("\n")[2]


def _number(word: str, source: str, pattern: str | None) -> float:
    try:
        return float(_FORTRAN_EXPONENT.sub("e", word, count=1))
    except ValueError:
        if set(word) == {"*"}:
            advice = "Fortran writes that for a number that is too wide for its field"
        elif pattern is None:
            advice = "a `pattern` in quantity.outputs picks the numbers"
        else:
            advice = f"in the pattern '{pattern}', put parentheses around the numbers alone"
        raise CallError(f"{source} has {word!r:.40} where a number should be; {advice}") from None
