"""Delivered rows against the user's table: the sums to take, and the checks that judge them."""

from typing import Any

from numpy.typing import ArrayLike

from hpcstoch.checks.deviations import too_few
from hpcstoch.core.checks import Check, Status
from hpcstoch.core.model import Block, Evidence
from hpcstoch.methods.plom.basis import REDUCTION_TOLERANCE
from hpcstoch.methods.plom.comparison import Comparison
from hpcstoch.methods.plom.expectations import Expectations, Generator
from hpcstoch.methods.plom.marginal_checks import atoms_check, marginals_check
from hpcstoch.methods.plom.moment_checks import moment_checks
from hpcstoch.methods.plom.rule_checks import rule_checks
from hpcstoch.methods.plom.rules import Rules
from hpcstoch.methods.plom.shape_checks import dependence_checks, distance_checks, near_relation_checks, scatter_checks
from hpcstoch.methods.plom.sums import TableSums
from hpcstoch.methods.plom.tolerances import FEWEST_ROWS, check_of

_LAW_CHECKS = ("means", "standard_deviations", "correlations", "marginals", "atoms", "dependence")


class PlomChecks:
    def __init__(self, table: Comparison, rules: Rules, generator: Generator) -> None:
        self.table = table
        self.rules = rules
        self.generator = generator
        self._sums = TableSums(table, rules, set(generator.mapped), generator.block_size, generator.has_chains)

    def statistics(self, rows: Block, block: int) -> dict[str, ArrayLike]:
        return self._sums.of(rows.values, block) | {name: extra.sum(axis=0) for name, extra in rows.extras.items()}

    def figures(self, evidence: Evidence) -> dict[str, Any]:
        sums = evidence.sums
        adjusted = zip(self.table.columns, sums.get("adjusted", ()), strict=False)
        figures: dict[str, Any] = {"adjusted": {column.name: int(count) for column, count in adjusted if count}}
        if "moved" in sums:
            figures["d2"] = float(sums["moved"]) / evidence.count
        if "probes" in sums:
            spacing = self.table.held_out_distances.mean()
            figures["nearest_row_ratio"] = float(sums["nearest"] / sums["probes"] / spacing) if spacing else None
            figures["copy_share"] = float(sums["nearer_than_held_out"] / sums["probes"])
        return figures

    def checks(self, evidence: Evidence) -> list[Check]:
        sums = evidence.sums
        expected = Expectations(self.table, self.rules, self.generator)
        if sums["measured"] < FEWEST_ROWS:
            of_law = [too_few(name, f"the {name.replace('_', ' ')}", FEWEST_ROWS) for name in _LAW_CHECKS]
        else:
            of_law = [
                *moment_checks(expected, sums, self._sums.correlated(self.table.data)),
                marginals_check(expected, sums),
                atoms_check(expected, sums),
                *dependence_checks(expected, sums),
                *near_relation_checks(expected, sums),
                *scatter_checks(expected, sums),
            ]
        of_rules = rule_checks(self.table, self.rules, evidence)
        return [*of_law, *distance_checks(expected, sums), *self._reduction(), *of_rules]

    def _reduction(self) -> list[Check]:
        if self.generator.basis is None:
            return []
        error = float(self.generator.basis.reduction_errors[-1])
        message = f"The basis misses {error:.2g} of the data's covariance (e_red)."
        status: Status = "pass" if error <= REDUCTION_TOLERANCE else "warn"
        return [check_of("reduction", status, message, "Raise plom.modes or plom.epsilon.", error, REDUCTION_TOLERANCE)]
