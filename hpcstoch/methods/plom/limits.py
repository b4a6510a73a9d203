"""Columns that must stay positive, whole, within bounds, or on the levels seen in the data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.io.tables.names import full_name
from hpcstoch.methods.plom.options import PlomOptions

_LARGEST_COUNT = 1e15  # soon after, every double is a whole number


@dataclass(frozen=True)
class Limits:
    """What each column may hold. A generated value that breaks a limit is replaced."""

    lower: np.ndarray  # (columns,)
    upper: np.ndarray  # (columns,)
    positive: np.ndarray  # (columns,): what replaces a value of 0 or less, or NaN where nothing does
    levels: list[np.ndarray]  # the sorted levels of each of ``level_columns``
    level_columns: list[int]
    whole_columns: list[int] = field(default_factory=list)

    @classmethod
    def of(
        cls, data: np.ndarray, names: Sequence[str], labels: Sequence[tuple[str, ...]], options: PlomOptions
    ) -> Self:
        """The limits that ``options`` ask for, which the data must keep, and those of labels and whole numbers."""
        least = data.min(axis=0)
        most = data.max(axis=0)
        lower = np.full(len(names), -np.inf)
        upper = np.full(len(names), np.inf)
        bounded = chosen_columns("bounds", options.bounds, names)
        for column, (low, high) in zip(bounded, options.bounds.values(), strict=True):
            if least[column] < low or most[column] > high:
                raise InputError(
                    f"plom.bounds: the data of '{names[column]}' run from {least[column]:g} to {most[column]:g}, "
                    f"outside [{low:g}, {high:g}]. Widen the bounds, or remove those rows."
                )
            lower[column] = low
            upper[column] = high
        positive = np.full(len(names), np.nan)
        for column in chosen_columns("positive", options.positive, names):
            if least[column] < 0:
                raise InputError(
                    f"plom.positive: '{names[column]}' is {least[column]:g} in data row "
                    f"{data[:, column].argmin() + 1}. List only columns with no negative value."
                )
            positive[column] = least[column]
        level_columns = chosen_columns("levels", options.levels, names)
        level_columns += [column for column, own in enumerate(labels) if own and column not in level_columns]
        levels = [np.unique(data[:, column]) for column in level_columns]
        whole = [column for column in _counts(data, names, options.counts) if column not in level_columns]
        lower[whole] = np.ceil(lower[whole])
        upper[whole] = np.floor(upper[whole])
        return cls(lower, upper, positive, levels, level_columns, whole)

    @property
    def limited(self) -> np.ndarray:
        """Whether each column has any limit."""
        limited = np.isfinite(self.lower) | np.isfinite(self.upper) | ~np.isnan(self.positive)
        limited[self.level_columns + self.whole_columns] = True
        return limited

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """``rows`` with each value that breaks a limit replaced."""
        rows = rows.copy()
        rows[:, self.whole_columns] = rows[:, self.whole_columns].round() + 0.0  # which turns -0 into 0
        if not np.isnan(self.positive).all():
            rows = np.where((rows <= 0) & ~np.isnan(self.positive), self.positive, rows)
        if np.isfinite([self.lower, self.upper]).any():
            rows = rows.clip(self.lower, self.upper)
        for column, levels in zip(self.level_columns, self.levels, strict=True):
            rows[:, column] = levels[nearest_level(levels, rows[:, column])]
        return rows


def nearest_level(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each of ``values``, the index of the nearest of the sorted ``levels``."""
    midpoints = levels[:-1] + np.diff(levels) / 2
    return np.searchsorted(midpoints, values)


def _counts(data: np.ndarray, names: Sequence[str], chosen: Iterable[str] | bool | None) -> list[int]:
    """The columns that stay whole. With None, all that vary and hold whole numbers alone."""
    is_whole = (data == data.round()).all(axis=0)
    if chosen is None:
        return np.flatnonzero(
            is_whole & (np.ptp(data, axis=0) > 0) & (np.abs(data).max(axis=0) < _LARGEST_COUNT)
        ).tolist()
    columns = chosen_columns("counts", chosen, names)
    for column in columns:
        if not is_whole[column]:
            raise InputError(f"plom.counts: '{names[column]}' has fractions. List only columns of whole numbers.")
    return columns


def chosen_columns(key: str, chosen: Iterable[str] | bool, names: Sequence[str]) -> list[int]:
    """The indices of the columns that the option ``key`` names. True stands for all, and False for none."""
    if isinstance(chosen, bool):
        return list(range(len(names))) if chosen else []
    chosen = [full_name(name, names) for name in chosen]
    for name in chosen:
        if name not in names:
            raise InputError(f"plom.{key}: there is no column '{name}'.{did_you_mean(name, names)}")
    return [names.index(name) for name in chosen]
