"""Measurements as the user stated them, one for each filled cell of the table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcstoch.errors import InputError

BELOW = -1
ABOVE = 1

_FOR_EACH = ("rows", "places", "component", "value", "side", "error")


@dataclass(frozen=True)
class Measurements:
    """Plain data. Each array has an entry for each measurement."""

    source: str  # the name of the file
    row_word: str  # "line" or "row"
    names: tuple[str, ...]  # of the components
    rows: np.ndarray  # in the file, counted from 1
    places: np.ndarray  # (measurements, dimensions)
    component: np.ndarray
    value: np.ndarray
    side: np.ndarray  # BELOW or ABOVE if the value is only a limit, and else 0
    error: np.ndarray  # the standard deviation of the value, or 0 if that is exact or a limit
    relative: bool  # whether ``error`` is that of the value's logarithm
    units: tuple[str, ...] = ()  # of the components, if the table has a row of them
    place_units: str = ""  # likewise, of the coordinates

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return replace(self, **{name: getattr(self, name)[chosen] for name in _FOR_EACH})

    def label(self, index: int) -> str:
        """As in "line 12 (zinc = 300)"."""
        sign = {BELOW: "<", 0: "=", ABOVE: ">"}[int(self.side[index])]
        name = self.names[self.component[index]]
        return f"{self.row_word} {self.rows[index]} ({name} {sign} {self.value[index]:.8g})"

    def refusal(self, index: int, complaint: str) -> InputError:
        """The error for one measurement, which is the subject of the ``complaint``."""
        return InputError(f"measurements: {self.source}, {self.label(index)} {complaint}")
