"""What the text of one cell can mean: a number, a missing value, a date or a unit."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "-", "--", "?", ".", "#n/a", "#nv", "<na>"}
_GROUPS = "'\N{RIGHT SINGLE QUOTATION MARK} \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"


def _number(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{group}{_GROUPS}][0-9]{{3}})+|[0-9]+"
    # Fortran writes D for E, and drops the letter from an exponent of three digits.
    return re.compile(
        rf"([-+\N{{MINUS SIGN}}]?)(?=[{decimal}]?[0-9])({whole})?(?:[{decimal}]([0-9]*))?"
        r"(?:[eEdD]([-+]?[0-9]{1,4})|(?<=[0-9]{4})([-+][0-9]{3}))?"
    )


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_DRESSED = re.compile(
    r"[<>~(]? ?[$\N{EURO SIGN}\N{POUND SIGN}]? ?[-+]?[0-9][0-9.,]* ?[-%$\N{EURO SIGN})]?|[-+]?inf(inity)?", re.I
)
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[/^%\N{DEGREE SIGN}\N{SUPERSCRIPT TWO}\N{SUPERSCRIPT THREE}].*|[-1]?|"
    r"[kMGmcun\N{MICRO SIGN}]?(m[23]?|s|g|N|Pa|Hz|J|W|V|A|K|l|L|t|Nm)|deg\w?|rad|sec|min|hr?|d|days?|yr|mo|dy|mn|"
    r"hPa|bar|psi|ksi|kips?|lbf?|ft|in|dB|ppm|nmi|kn|rpm"
)
_ISO_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[-T_ ](\d\d?)(?:[-:](\d\d)(?:[-:](\d\d))?)?)?")
_LOCAL_DATE = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?:[T, ]+(\d\d?):(\d\d)(?::(\d\d))?)?")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def to_number(cell: str, decimal: str) -> float | None:
    match = _NUMBERS[decimal].fullmatch(cell)
    if match is None:
        return None
    sign, whole, fraction, exponent, bare_exponent = match.groups()
    digits = re.sub("[^0-9]", "", whole or "0")
    return float(f"{'' if sign in '+' else '-'}{digits}.{fraction or 0}e{exponent or bare_exponent or 0}")


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def is_meant_as_number(cell: str) -> bool:
    """Also true of 12%, $5, <0.1 and inf, which are refused by name and never taken for text."""
    return is_number(cell) or bool(_DRESSED.fullmatch(cell))


def are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and 3 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= 2 * len(filled)


def seconds_of(parts: Iterable[float]) -> float:
    """Year, month, day and perhaps hour, minute and second, as seconds since 1970. Raises ValueError for no date."""
    year, month, day, *clock = (int(part) for part in parts)
    midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
    return midnight + sum(part * unit for part, unit in zip(clock, (3600, 60, 1), strict=False))


def to_times(cells: list[str]) -> list[float] | None:
    """Seconds since 1970, or None unless every cell is a date and the order of day and month is certain."""
    readings = []
    for read in (_from_iso, lambda cell: _from_local(cell, (2, 1, 0)), lambda cell: _from_local(cell, (2, 0, 1))):
        try:
            readings.append([read(cell) for cell in cells])
        except (ValueError, OverflowError):
            continue
    return readings[0] if readings and all(reading == readings[0] for reading in readings) else None


def _from_iso(cell: str) -> float:
    if match := _ISO_DATE.fullmatch(cell):
        return seconds_of(int(part or 0) for part in match.groups())
    moment = datetime.fromisoformat(cell)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _from_local(cell: str, order: tuple[int, int, int]) -> float:
    if (match := _LOCAL_DATE.fullmatch(cell)) is None:
        raise ValueError(cell)
    parts = [int(part or 0) for part in match.groups()]
    return seconds_of([*(parts[index] for index in order), *parts[3:]])
