"""How each column of a table is generated, and the notes that tell the user so."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcstoch.io.tables.names import listed
from hpcstoch.methods.plom.edges import has_sharp_edge
from hpcstoch.methods.plom.encoding import Encoding
from hpcstoch.methods.plom.limits import Limits, chosen_columns
from hpcstoch.methods.plom.marginals import Marginals, has_atom, has_long_tail, originals
from hpcstoch.methods.plom.options import PCA_ERROR, PlomOptions
from hpcstoch.methods.plom.relations import find_relations
from hpcstoch.parallel.team import Team

_SHOWN_RELATIONS = 4


class Treatment:
    """Sorts the columns that vary into ``categories``, ``mapped`` and ``plain`` ones, and those of ``relations``.

    A mapped column is generated as normal scores, and goes back through its quantiles.
    """

    def __init__(
        self, data: np.ndarray, names: Sequence[str], labels: Sequence[tuple[str, ...]], options: PlomOptions
    ) -> None:
        self._data = data
        self._names = names
        self._labels = labels
        self._options = options
        self.limits = Limits.of(data, names, labels, options)
        varying = np.flatnonzero(np.ptp(data, axis=0)).tolist()
        numeric = [column for column in varying if not labels[column]]
        self.relations = find_relations(data, numeric, math.sqrt(min(options.pca_error, PCA_ERROR)))
        # Labels need numbers to go with, which they do not decide. Otherwise they are taken as levels.
        labelled = [column for column in varying if labels[column]]
        if labelled and len(np.unique(data[:, labelled], axis=0)) == len(np.unique(data, axis=0)) < len(data) / 2:
            numeric = []
        self.categories = labelled if numeric else []
        left_out = {relation.column for relation in self.relations if relation.floors is None}
        generated = [column for column in numeric or varying if column not in left_out]
        self._reasons = self._reasons_to_map(generated)
        mapped = {column for columns in self._reasons.values() for column in columns}
        self.mapped = sorted(mapped)
        self.plain = [column for column in generated if column not in mapped]
        if self.mapped:
            self.limits = self._with_signs_of_related_columns()

    def _reasons_to_map(self, generated: list[int]) -> dict[str, list[int]]:
        options = self._options
        if options.kernel == "adaptive" or options.transform is True:
            return {"": generated}
        if options.transform is not None:
            chosen = chosen_columns("transform", options.transform, self._names)
            return {"": [column for column in generated if column in chosen]}
        if options.asks_for_the_paper:
            return {}
        if len(generated) == 1:
            return {"the only one that varies freely": generated}
        if self.categories:
            return {"they may differ by category": generated}
        distinct = self._data[np.unique(originals(self._data))]
        repeating = {column for column in generated if has_atom(distinct[:, column])}
        long_tailed = [column for column in generated if column not in repeating and has_long_tail(distinct[:, column])]
        reasons = {"repeated values": sorted(repeating), "a long tail or outliers": long_tailed}
        others = sorted(set(generated) - repeating - set(long_tailed))
        sharp = [column for column in others if has_sharp_edge(distinct[:, column])]
        if sharp:  # Which columns of such a table move by more than is typical shows only after the fit.
            reasons["a sharp edge"] = sharp
            reasons["along with those"] = sorted(set(others) - set(sharp))
        return reasons

    def _with_signs_of_related_columns(self) -> Limits:
        """Mapped columns keep their sign, so the columns that are tied to them should too."""
        related = sorted({column for each in self.relations for column in (each.column, *each.terms)})
        lower = self.limits.lower.copy()
        for column in related:
            if self._data[:, column].min() >= 0:
                lower[column] = max(lower[column], 0)
        return replace(self.limits, lower=lower)

    @property
    def label_counts(self) -> list[int]:
        return [len(self._labels[column]) for column in self.categories]

    def marginals(self, team: Team) -> Marginals:
        """Collective."""
        return Marginals.of(self._data, self.mapped, self.limits.lower, self.limits.upper, team)

    def encoding(self, team: Team) -> Encoding | None:
        """For the chains. None if they can work on the table as it is. Collective."""
        if not self.mapped and not self.categories:
            return None
        return Encoding.of(self._data, self.plain, self.marginals(team), self.categories, self.label_counts, team)

    def notes(self) -> list[str]:
        def named(columns: Sequence[int]) -> str:
            return listed([self._names[column] for column in columns])

        notes = []
        if found := [f"{named(columns)} ({reason})" for reason, columns in self._reasons.items() if reason and columns]:
            notes.append(
                f"Transformed to normal scores, and back through the data's quantiles: {'; '.join(found)}. "
                "plom.transform chooses otherwise."
            )
        if self.limits.whole_columns:
            notes.append(f"Kept to whole numbers: {named(self.limits.whole_columns)}. plom.counts chooses otherwise.")
        if self.relations:
            shown = "; ".join(relation.text(self._names) for relation in self.relations[:_SHOWN_RELATIONS])
            more = len(self.relations) - _SHOWN_RELATIONS
            notes.append(f"Every row keeps what holds in the data: {shown}{f'; and {more} more' if more > 0 else ''}.")
        if labelled := [column for column, labels in enumerate(self._labels) if labels]:
            notes.append(f"Categories, stored as 0, 1, ... and exported as their labels: {named(labelled)}.")
        return notes
