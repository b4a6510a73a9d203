"""The sums over delivered rows that the checks judge."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from hpcstoch.methods.plom.comparison import Comparison
from hpcstoch.methods.plom.rules import Rules

#: A sample is a stray if it is farther from the data than all but this share of held-out rows are.
STRAY_SHARE = 0.1
#: Distances to the data, and the scatter about its regressions, are measured on about so many of the first rows.
PROBES = 2048

_PROBES_A_BLOCK = 1024
# Independent rows cost about as much to draw as to measure. After so many, one in ``_THINNING`` is measured.
_FULLY_MEASURED_ROWS = 2**16
_THINNING = 16
_LEAST_DISTINCT_DOUBLES = 1e8  # in a column's range. With fewer, rounding makes values repeat


class TableSums:
    """``mapped`` are the columns that go through their quantiles. Blocks of ``block_size`` rows may be ``sets``."""

    def __init__(self, table: Comparison, rules: Rules, mapped: Collection[int], block_size: int, sets: bool) -> None:
        self.table = table
        self.rules = rules
        self._mapped = mapped
        self._block_size = block_size
        self._sets = sets
        self._paired_places = np.searchsorted(table.varying, table.paired)
        self._derived = {relation.column for relation in rules.relations}

    def of(self, rows: np.ndarray, block: int) -> dict[str, Any]:
        """For all of block number ``block``, or a part of it. A list that may be empty ends in a spare 0."""
        is_late = not self._sets and block * self._block_size >= _FULLY_MEASURED_ROWS
        measured = rows[::_THINNING] if is_late else rows
        terms = self._broken_rules(rows) | self.moments(measured) | self._marginals(measured)
        terms["cells"] = self.table.cell_counts(measured)
        if self.table.near_relation:
            terms["off_near_relation"] = self.table.near_relation.strays(measured)
        terms["measured"] = len(measured)
        terms["in_whole_sets"] = len(rows) if self._sets and len(rows) == self._block_size else 0
        if block < math.ceil(PROBES / min(self._block_size, _PROBES_A_BLOCK)):
            terms |= self._distances(rows[:_PROBES_A_BLOCK]) | self._residuals(rows[:_PROBES_A_BLOCK])
        return terms

    def correlated(self, rows: np.ndarray) -> np.ndarray:
        """The paired columns, as normal scores if they are mapped, so that no outlier decides a correlation."""
        values = self.table.standardized(rows)[:, self._paired_places]
        for place, column in enumerate(self.table.paired.tolist()):
            if column in self._mapped or (self._mapped and column in self._derived):
                values[:, place] = self.table.marginals[column].scores_of(rows[:, column])
        return values

    def moments(self, rows: np.ndarray) -> dict[str, Any]:
        values = self.table.standardized(rows)
        paired = self.correlated(rows)
        return {
            "sum": values.sum(axis=0),
            "squares": np.einsum("ij,ij->j", values, values),
            "paired_sum": paired.sum(axis=0),
            "products": paired.T @ paired,
        }

    def _broken_rules(self, rows: np.ndarray) -> dict[str, Any]:
        rules = self.rules
        return {
            "negative": np.count_nonzero(rows < 0, axis=0),
            "off_limits": np.count_nonzero(rules.limits.apply(rows) != rows, axis=0),
            "off_relations": np.array([*(np.sum(~each.holds(rows)) for each in rules.relations), 0]),
            "off_inequalities": np.array([*(np.sum(~each.holds(rows)) for each in rules.inequalities), 0]),
        }

    def _marginals(self, rows: np.ndarray) -> dict[str, Any]:
        below = []
        on_atoms = []
        piled = []
        for column, marginal in self.table.marginals.items():
            values = np.sort(rows[:, column])
            below.append(np.searchsorted(values, marginal.cuts))
            on_atoms.append(np.searchsorted(values, marginal.atoms, "right") - np.searchsorted(values, marginal.atoms))
            piled.append(self._piled(column, values))
        return {"below": np.concatenate(below), "on_atoms": np.concatenate([*on_atoms, [0]]), "piled": np.array(piled)}

    def _piled(self, column: int, ordered: np.ndarray) -> int:
        """How many of a column's sorted values repeat one that neither the data nor a bound has."""
        about = self.table.columns[column]
        known = self.table.marginals[column].ranks.values
        is_coarse = np.ptp(known) < _LEAST_DISTINCT_DOUBLES * np.spacing(np.abs(known).max())
        if about.kind != "number" or column in self._derived or is_coarse:
            return 0
        repeats = ordered[1:][ordered[1:] == ordered[:-1]]
        is_known = known[np.searchsorted(known, repeats).clip(0, len(known) - 1)] == repeats
        return int(np.count_nonzero(~is_known & (repeats != about.lower) & (repeats != about.upper)))

    def _residuals(self, rows: np.ndarray) -> dict[str, Any]:
        sums = [total for each in self.table.regressions for total in each.residual_sums(rows)]
        return {"residuals": np.array(sums), "residual_rows": len(rows)} if sums else {}

    def _distances(self, rows: np.ndarray) -> dict[str, Any]:
        distances = self.table.distances(rows)
        held_out = self.table.held_out_distances
        # On a grid, many distances are equal but for rounding. A tie counts half.
        nearer = np.searchsorted(held_out, distances * (1 - 1e-6))
        not_farther = np.searchsorted(held_out, distances * (1 + 1e-6), "right")
        return {
            "probes": len(rows),
            "nearest": distances.sum(),
            "nearer_than_held_out": np.sum(1 - (nearer + not_farther) / (2 * len(held_out))),
            "strays": np.count_nonzero(nearer > (1 - STRAY_SHARE) * len(held_out)),
        }
