"""The axis of a measured series, be it dates, times or depths, and the rows of the table at equal steps along it."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcstoch.errors import Caution, InputError
from hpcstoch.io.tables.dates import SECONDS_A_DAY, calendar_columns
from hpcstoch.io.tables.reader import Table

SECONDS_A_YEAR = 365.25 * SECONDS_A_DAY
_MONTHS_A_YEAR = 12
_SECONDS_A_MONTH = SECONDS_A_YEAR / _MONTHS_A_YEAR
_MONTH_SLACK = 0.1  # of a month: February is 8% short

_MOST_JITTER = 0.25  # in steps: a place farther from the grid belongs to no step clearly
_MOST_STEPS_PER_ROW = 100  # sparser places suggest a wrong date, and would take much memory
_STRAY_SHARE = 0.01  # so many of the rows may lie off the grid and be left out,
_FEW_STRAYS = 2  # or so many in a short table
_STEP_DIGITS = 10  # further digits of a step are the rounding of a difference
_SAME_STEP = 1e-5  # relative
_MOST_NAMED_ROWS = 5
_EVEN_SHARE = 0.8  # a column with so many equal intervals is an axis, and the others are faults to be named
_EVEN_SLACK = 0.05  # by which equal intervals may differ, as when they are printed to few digits

#: Units of time, by the spellings that a column's name or unit may have.
_TIME_UNITS = {
    "s|secs?|seconds?": 1.0,
    "min|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": SECONDS_A_DAY,
    "weeks?": 7 * SECONDS_A_DAY,
    "months?": _SECONDS_A_MONTH,
    "yrs?|years?": SECONDS_A_YEAR,
}
_TIME_NAME = re.compile(r"(t|time|year)(\b|_)", re.I)
_LENGTH_NAME = re.compile(r"(x|y|z|depth|elev|elevation|altitude|distance|chainage|penetration|md|dept)(\b|_)", re.I)
_UNIT_IN_NAME = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]|_(m|cm|mm|km|ft|s|ms|min|h|days?)$")


class Step(NamedTuple):
    """The distance between two rows of a series."""

    size: float
    units: str  # empty for a length in unknown units
    seconds: float | None  # its duration, if the unit is known to be one of time

    def __str__(self) -> str:
        is_one_of_calendar = self.size == 1 and self.units in ("months", "years")
        return f"{self.size:g} {self.units[:-1] if is_one_of_calendar else self.units}".strip()

    def agrees_with(self, size: float) -> bool:
        """Whether ``size`` is this step, in its own unit or, as nearly as a calendar allows, in seconds."""
        in_seconds = self.units == "years" and math.isclose(size, self.size * SECONDS_A_YEAR, rel_tol=1 / 365)
        return in_seconds or math.isclose(size, self.size, rel_tol=_SAME_STEP)


class Series(NamedTuple):
    values: np.ndarray  # (steps, components), with NaN in the gaps
    names: tuple[str, ...]
    step: Step | None  # None if the table has no axis
    notes: list[str]
    units: tuple[str, ...]  # of the components


@dataclass(frozen=True)
class _Axis:
    label: str  # how messages name it
    places: np.ndarray  # (rows,)
    unit: Step  # the step 1
    columns: tuple[int, ...] = ()  # of the table's values that it takes up
    is_time: bool = True  # which runs forward, whatever the order of the rows
    is_dates: bool = False

    def row(self, index: int) -> str:
        place = "" if self.is_dates else f" ({self.places[index]:.10g})"
        return f"data row {index + 1}{place}"


class _Placement(NamedTuple):
    step: float
    rows: np.ndarray  # the number of the nearest step, for each row of the table
    is_stray: np.ndarray  # off the grid, or not the nearest row to its step


def series_of(table: Table) -> Series:
    """The table at equal steps along its axis. Absent rows become gaps."""
    axis = _axis_of(table)
    if axis is None:
        return Series(table.values, table.names, None, [], table.units)
    values = np.delete(table.values, axis.columns, axis=1)
    names = tuple(name for index, name in enumerate(table.names) if index not in axis.columns)
    units = tuple(unit for index, unit in enumerate(table.units) if index not in axis.columns)
    direction = _direction(axis)
    distances = direction * (axis.places - axis.places[0])
    placement = _best_placement(distances, axis.is_dates)
    step = _step(placement.step, axis)
    _require_grid(axis, placement, step)

    rows = placement.rows[~placement.is_stray]
    regular = np.full((rows[-1] - rows[0] + 1, len(names)), np.nan)
    regular[rows - rows[0]] = values[~placement.is_stray]
    notes = [] if axis.is_dates and step.units == "s" else [f"the axis is {axis.label}, in steps of {step}."]
    if direction < 0 and axis.is_time:
        regular = regular[::-1].copy()
        notes.append("the newest row comes first, so the rows are read from the last to the first.")
    elif direction < 0:
        notes.append(f"{axis.label} falls. Look-alikes keep the order of the rows, and are measured from the first.")
    if placement.is_stray.any():
        notes.append(Caution(f"left out {_named_rows(axis, placement.is_stray)}, off the steps of {step}."))
    return Series(regular, names, step, notes, units)


def _axis_of(table: Table) -> _Axis | None:
    if table.times is not None:
        return _Axis("the dates", table.times, Step(1.0, "s", 1.0), is_dates=True)
    calendar = calendar_columns(table.names, fewest=2)[:2]
    if calendar and len(table.names) > len(calendar):
        years, months = table.values[:, calendar].T
        if np.isin(months, range(1, _MONTHS_A_YEAR + 1)).all():
            unit = Step(1.0, "months", _SECONDS_A_MONTH)
            return _Axis("the year and month", _MONTHS_A_YEAR * years + months, unit, tuple(calendar))
    for index, name in enumerate(table.names if len(table.names) > 1 else ()):
        is_length = bool(_LENGTH_NAME.match(name))
        is_named = is_length or bool(_TIME_NAME.match(name))
        places = table.values[:, index]
        if _is_axis(places, index == 0, is_named):
            unit = _unit(name, table.units[index], is_length, rises=places[-1] > places[0])
            is_time = not is_length and (is_named or unit.seconds is not None)
            return _Axis(f"'{name}'", places, unit, (index,), is_time)
    return None


def _is_axis(places: np.ndarray, is_first: bool, is_named: bool) -> bool:
    """A first column that rises is one. So are others, if their name or their even steps bear it out."""
    intervals = np.diff(places)
    intervals = intervals[~np.isnan(intervals)]
    if not len(intervals):
        return False
    if is_first and ((intervals > 0).all() or (is_named and (intervals < 0).all())):
        return True
    usual = np.median(intervals)
    is_even = np.mean(np.abs(intervals - usual) < _EVEN_SLACK * abs(usual)) >= _EVEN_SHARE
    return bool(is_even and (is_first or is_named))


def _unit(name: str, stated: str, is_length: bool, rises: bool) -> Step:
    """From the row of units, or the name. A rising column that says nothing of itself counts seconds."""
    in_name = _UNIT_IN_NAME.search(name)
    units = stated.strip("()[] ") or (in_name[1] or in_name[2] if in_name else "")
    for spellings, seconds in _TIME_UNITS.items():
        if re.fullmatch(spellings, units or name, re.I):
            return Step(1.0, units or name.lower(), seconds)
    is_time = not is_length and (rises or _TIME_NAME.match(name))
    return Step(1.0, units or ("s" if is_time else ""), None)


def _direction(axis: _Axis) -> int:
    """1 if the axis rises, and -1 if it falls."""
    if np.isnan(axis.places).any():
        row = int(np.isnan(axis.places).argmax()) + 1
        raise InputError(f"records: {axis.label} has no value in data row {row}. Fill it in, or remove that row.")
    intervals = np.diff(axis.places)
    if not intervals.any():
        raise InputError(f"records: {axis.label} must rise, and data row {len(intervals) + 1} is still at the start.")
    direction = 1 if np.sum(intervals > 0) >= np.sum(intervals < 0) else -1
    goes_on = direction * intervals > 0
    if not goes_on.all():
        raise InputError(
            f"records: {axis.label} must {'rise' if direction > 0 else 'fall'} from row to row, which "
            f"{axis.row(int(goes_on.argmin()) + 1)} does not. Sort the rows, and remove those that repeat another."
        )
    return direction


def _best_placement(distances: np.ndarray, is_dates: bool) -> _Placement:
    """On the first of the likely steps that leaves the fewest rows astray."""
    intervals = np.diff(distances)
    usual = np.sort(intervals)[(len(intervals) - 1) // 2]  # the lower median, which is an interval that occurs
    # Places that are printed to few digits, such as months as fractions of a year, drift from the usual interval.
    average = intervals[np.abs(intervals / usual - 1) <= _MOST_JITTER].mean()
    candidates = [usual, average]
    months = round(usual / _SECONDS_A_MONTH)
    is_monthly = months > 0 and abs(usual / _SECONDS_A_MONTH - months) < _MONTH_SLACK
    if is_dates and is_monthly and (intervals % usual).any():
        candidates.insert(0, months * _SECONDS_A_MONTH)
    placements = [_placement(distances, float(f"{step:.{_STEP_DIGITS}g}")) for step in candidates]
    return min(placements, key=lambda placement: placement.is_stray.sum())


def _placement(distances: np.ndarray, step: float) -> _Placement:
    """The grid lies where most of the rows do, which need not be at the first."""
    places = distances / step
    places -= np.angle(np.exp(2j * np.pi * places).sum()) / (2 * np.pi)
    rows = np.round(places)
    jitter = np.abs(places - rows)
    nearest_first = np.lexsort((jitter, rows))
    is_stray = jitter > _MOST_JITTER
    is_stray[nearest_first[1:]] |= np.diff(rows[nearest_first]) == 0
    return _Placement(step, rows.astype(np.int64), is_stray)


def _step(size: float, axis: _Axis) -> Step:
    if axis.is_dates and size % SECONDS_A_YEAR == 0:
        return Step(size / SECONDS_A_YEAR, "years", size)
    if axis.is_dates and size % _SECONDS_A_MONTH == 0:
        return Step(size / _SECONDS_A_MONTH, "months", size)
    return Step(size, axis.unit.units, axis.unit.seconds and size * axis.unit.seconds)


def _require_grid(axis: _Axis, placement: _Placement, step: Step) -> None:
    count = len(axis.places)
    if placement.is_stray.sum() > min(max(_FEW_STRAYS, _STRAY_SHARE * count), count / 2):
        other_remedy = " If it is no axis, leave it out with the key columns." if axis.columns else ""
        raise InputError(
            f"records: along {axis.label}, {_named_rows(axis, placement.is_stray)} do not lie on a grid with the usual "
            f"step of {step}. Resample the records at equal steps.{other_remedy}"
        )
    if placement.rows[-1] - placement.rows[0] > _MOST_STEPS_PER_ROW * count:
        after = int(np.diff(placement.rows).argmax())
        raise InputError(
            f"records: the rows fill less than 1% of their steps of {step} along {axis.label}. The widest gap lies "
            f"between {axis.row(after)} and {axis.row(after + 1)}. Correct it, or split the file there."
        )


def _named_rows(axis: _Axis, chosen: np.ndarray) -> str:
    rows = np.flatnonzero(chosen)
    more = f" and {len(rows) - _MOST_NAMED_ROWS:,} more" if len(rows) > _MOST_NAMED_ROWS else ""
    return ", ".join(axis.row(row) for row in rows[:_MOST_NAMED_ROWS]) + more
