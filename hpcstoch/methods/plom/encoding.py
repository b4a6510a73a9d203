"""The table that the chains work on, where that is not the user's own."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcstoch.methods.plom.columns import indicators
from hpcstoch.methods.plom.marginals import Marginals, Ranks
from hpcstoch.parallel.team import Team


@dataclass(frozen=True)
class Encoding:
    """Its columns are the ``plain`` ones and the normal scores of those in ``marginals``, less the effects of labels.

    Constant and derived columns are left out. So are categories: a row keeps the labels of the one it descends from.
    """

    plain: list[int]
    marginals: Marginals
    categories: list[int]
    label_counts: list[int]
    label_effects: np.ndarray  # (all labels, encoded columns)

    @classmethod
    def of(
        cls,
        data: np.ndarray,
        plain: list[int],
        marginals: Marginals,
        categories: list[int],
        label_counts: list[int],
        team: Team,
    ) -> Self:
        """Collective."""
        effects = np.zeros((0, len(plain) + len(marginals.columns)))
        if categories:
            scored = _scored(data, plain, marginals.columns, team)
            effects = team.on_root(lambda: np.linalg.lstsq(indicators(data[:, categories], label_counts), scored)[0])
        return cls(plain, marginals, categories, label_counts, effects)

    def encode(self, data: np.ndarray, team: Team) -> np.ndarray:
        """Collective."""
        return _scored(data, self.plain, self.marginals.columns, team) - self._effects(data)

    def decode(self, encoded: np.ndarray, data: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A whole set in the user's units. The columns that were left out hold the data's values.

        A score goes back by its rank in the set, since the chains bend the law of the scores too.
        """
        plain, scores = np.split(encoded + self._effects(data), [len(self.plain)], axis=1)
        rows = data.copy()
        rows[:, self.plain] = plain
        ranks = scores.argsort(axis=0, kind="stable").argsort(axis=0, kind="stable")
        rows[:, self.marginals.columns] = self.marginals.quantiles((ranks + random.random(ranks.shape)) / len(rows))
        return rows

    def _effects(self, data: np.ndarray) -> np.ndarray:
        return indicators(data[:, self.categories], self.label_counts) @ self.label_effects


def _scored(data: np.ndarray, plain: list[int], mapped: list[int], team: Team) -> np.ndarray:
    def scores_of(index: int, _: int) -> np.ndarray:
        ranks = Ranks(data[:, mapped[index]])
        return (ranks.scores() + ranks.partings())[ranks.places]

    return np.column_stack([data[:, plain], *team.rows(scores_of, np.empty((len(mapped), len(data))), 1)])
