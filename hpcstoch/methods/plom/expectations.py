"""Which of the data's properties a generator should reproduce exactly, and what to advise where it misses one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcstoch.methods.plom.basis import Basis
from hpcstoch.methods.plom.comparison import Comparison
from hpcstoch.methods.plom.rules import Rules

UNEXPLAINED = "The generator should not do this: draw the samples again, and report it if it stays."
_UNREDUCED = "The unreduced equation blurs the data by design: set plom.reduced = true."


@dataclass(frozen=True)
class Generator:
    """What the checks know of the generator. It sets their tolerances and advice, and never their targets."""

    block_size: int
    mapped: Sequence[int]  # the columns that go through their quantiles
    blur: float | None = None  # of the adaptive kernel; None for chains
    basis: Basis | None = None
    preserve_moments: bool = False

    @property
    def has_chains(self) -> bool:
        return self.blur is None

    @property
    def is_unreduced(self) -> bool:
        return self.has_chains and self.basis is None


class Expectations:
    """``keeps_atoms``, ``has_exact_shares`` and ``has_exact_moments`` say so for each column."""

    def __init__(self, table: Comparison, rules: Rules, generator: Generator) -> None:
        self.table = table
        self.rules = rules
        self.generator = generator
        self.rows = len(table.data)
        self.data_error = 1 / math.sqrt(len(table.distinct))
        columns = np.arange(len(table.columns))
        is_derived = np.isin(columns, [relation.column for relation in rules.relations])
        is_category = np.array([column.kind == "category" for column in table.columns])
        is_mapped = np.isin(columns, generator.mapped) & ~is_derived
        self.keeps_atoms = is_mapped | is_category
        rules_act = bool(rules.inequalities) or (rules.join_columns and rules.limits.limited.any())
        self.has_exact_shares = self.keeps_atoms & (not rules_act)
        is_changed = self.keeps_atoms | rules.limits.limited | (is_derived & bool(generator.mapped)) | rules_act
        self.has_exact_moments = ~is_changed & generator.preserve_moments

    def name(self, column: int) -> str:
        return f"'{self.table.columns[column].name}'"

    def moment_remedy(self, column: int) -> str:
        generator = self.generator
        if generator.basis is not None and not generator.preserve_moments:
            return "The published equation shrinks the data: set plom.preserve_moments = true."
        if self.has_exact_moments[column]:
            return "Lower plom.pca_error if you raised it, or plom.step."
        return self.shape_remedy(column)

    def shape_remedy(self, column: int) -> str:
        if self.has_exact_shares[column]:
            return UNEXPLAINED
        if not self.generator.has_chains:
            return "The relations and inequalities move this column. State fewer, or leave out a column of a relation."
        if self.generator.is_unreduced:
            return _UNREDUCED
        if self.keeps_atoms[column] or any(relation.column == column for relation in self.rules.relations):
            return 'The relations and inequalities move this column: set plom.kernel = "adaptive".'
        return 'The chains bend this column: list it in plom.transform, or set plom.kernel = "adaptive".'

    def dependence_remedy(self) -> str:
        if self.generator.is_unreduced:
            return _UNREDUCED
        if self.generator.has_chains:
            return 'The chains leave the shape of the data: set plom.kernel = "adaptive".'
        return (
            "The rows are too few to resolve a shape in so many columns. Leave out columns that you do not need, or "
            'set plom.kernel = "diffusion", whose rows are near copies.'
        )

    def scatter_remedy(self) -> str:
        if self.generator.is_unreduced:
            return _UNREDUCED
        remedy = (
            "If that matters, replace the column that is a result by its ratio to a formula of the others, and "
            "multiply back in the samples."
        )
        if self.generator.has_chains:
            return remedy
        return f'{remedy} Or try plom.kernel = "diffusion", whose rows are near copies.'
