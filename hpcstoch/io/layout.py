"""What the axes of a realization mean, for dimension scales and exports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcstoch.io.meshes.mesh import Mesh


@dataclass(frozen=True)
class Axis:
    """One axis of a realization.

    Exports know these names: ``column`` and ``component`` (labelled), ``time``, ``x``, ``y`` and ``z`` (a grid), and
    ``point`` (a mesh). The names of a layout differ from each other and from ``sample``.
    """

    name: str
    size: int
    coordinates: np.ndarray | None = None  # (size,)
    labels: tuple[str, ...] | None = None
    units: str = ""
    #: For each column of a table, the text that its values 0, 1, ... stand for, if any. Empty if none has such.
    categories: tuple[tuple[str, ...], ...] = ()
    label_units: tuple[str, ...] = ()  # of the values under each label; empty if none has units
    whole_columns: tuple[int, ...] = ()  # of a table: those that text files show with no decimals


@dataclass(frozen=True)
class Layout:
    axes: tuple[Axis, ...]
    units: str = ""  # of the values: "m/s^2" for an accelerogram
    points: np.ndarray | None = None  # (size, 1 to 3): where the values of the ``point`` axis lie
    mesh: Mesh | None = None  # whose nodes or cells the first axis runs over
    entries: np.ndarray | None = None  # (size, 2): the row and column, in a symmetric matrix, along an ``entry`` axis

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def value_units(self) -> tuple[str, ...]:
        """Those of each column or component, or else one entry for all values. Unknown ones are empty."""
        last = self.axes[-1]
        return last.label_units or (self.units,) * len(last.labels or ("",))

    def with_value_units(self, units: Sequence[str]) -> Self:
        if not any(units):
            return self
        *others, last = self.axes
        if last.labels is None:
            return replace(self, units=units[0])
        return replace(self, axes=(*others, replace(last, label_units=tuple(units))))
