"""The marginal laws of the points of a process, or of the components of a field: as asked for, and as tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.checks import Check
from hpcstoch.errors import InputError, PointError
from hpcstoch.inputs.marginals.by_moments import FamilyByMoments, Stated
from hpcstoch.inputs.marginals.families import members, scipy_family
from hpcstoch.inputs.marginals.laws import Law
from hpcstoch.inputs.marginals.merging import merged
from hpcstoch.inputs.marginals.per_point import per_point
from hpcstoch.inputs.marginals.quantile_maps import QuantileMaps
from hpcstoch.inputs.marginals.support import MovedLaw
from hpcstoch.inputs.marginals.zeros import MOST_ZEROS, LawWithZeros
from hpcstoch.parallel.partition import tiles
from hpcstoch.parallel.team import Team

_MOST_BATCHES = 256  # of laws that the ranks share; every rank has to unpack each batch
_SAME_MOMENT = 1e-8  # in standard deviations: a little above the error of a tabulated law's moments
_PER_POINT = ("shift", "scale", "mean", "std", "cv", "zeros")


@dataclass(frozen=True)
class Marginals:
    """Plain data. Point ``i`` takes the value ``shift[i] + scale[i] * map[law[i]](z)`` at the normal score z."""

    maps: QuantileMaps
    law: np.ndarray  # (points,)
    shift: np.ndarray  # (points,)
    scale: np.ndarray  # (points,)
    findings: list[Check] = field(default_factory=list)  # a warning, if a positive law was moved to below zero

    def __len__(self) -> int:
        return len(self.law)

    def __getitem__(self, points: Any) -> Self:
        """The marginals of some points, given as a slice, a mask or a list."""
        return replace(
            self,
            law=np.ascontiguousarray(self.law[points]),
            shift=np.ascontiguousarray(self.shift[points]),
            scale=np.ascontiguousarray(self.scale[points]),
        )

    @property
    def mean(self) -> np.ndarray:
        return self.shift + self.scale * self.maps.mean[self.law]

    @property
    def std(self) -> np.ndarray:
        return self.scale * self.maps.std[self.law]

    @property
    def quantiles(self) -> np.ndarray:
        """(points, levels): those of the laws themselves, at ``quantile_maps.LEVELS``."""
        return self.shift[:, None] + self.scale[:, None] * self.maps.quantiles[self.law]

    def translate(self, scores: ArrayLike, overwrite: bool = False) -> np.ndarray:
        """The values at normal ``scores`` (..., points), of any shape for one point. ``overwrite`` saves a copy."""
        values = np.array(scores, dtype=np.float64, order="C", copy=None if overwrite else True)
        if len(self) > 1 and values.shape[-1] != len(self):
            raise ValueError(f"scores of shape {values.shape} for {len(self)} marginals")
        self.maps.translate(values.reshape(-1, len(self)), self.law, self.shift, self.scale)
        return values


@dataclass(frozen=True)
class MarginalLaws:
    """Marginals that are validated but not yet tabulated. Points that differ in location and scale share a law.

    A ``FamilyByMoments`` waits for ``settled``. Its points hold their lower bound as ``shift``, and the distance to
    the upper one as ``scale``.
    """

    laws: Sequence[Law | FamilyByMoments]
    law: np.ndarray  # (points,)
    shift: np.ndarray  # (points,)
    scale: np.ndarray  # (points,)
    mean: np.ndarray  # (points,): NaN keeps the law's own
    std: np.ndarray  # (points,): likewise
    cv: np.ndarray  # (points,): if it is not NaN, it gives the std once the mean is known
    zeros: np.ndarray  # (points,): the share of exact zeros that a ``FamilyByMoments`` is still to be given
    rounding: float = 0.0  # by how much parameters were changed so that points could share a law; see ``merged``

    @classmethod
    def of(
        cls, laws: Sequence[Law | FamilyByMoments], law: ArrayLike, shift: ArrayLike = 0.0, scale: ArrayLike = 1.0
    ) -> Self:
        """Point ``i`` follows ``laws[law[i]]``, scaled and then shifted."""
        indices = np.array(law, dtype=np.int64)
        count = len(indices)
        return cls(
            laws=laws,
            law=indices,
            shift=np.full(count, shift, dtype=float),
            scale=np.full(count, scale, dtype=float),
            mean=np.full(count, np.nan),
            std=np.full(count, np.nan),
            cv=np.full(count, np.nan),
            zeros=np.zeros(count),
        )

    @classmethod
    def of_family(cls, family: Any, params: Mapping[str, ArrayLike], count: int, key: str) -> Self:
        """``count`` marginals of a scipy.stats ``family``."""
        chosen = members(family, params, count, key)
        return replace(cls.of(chosen.laws, chosen.law, chosen.shift, chosen.scale), rounding=chosen.rounding)

    @classmethod
    def joined(cls, parts: Sequence["MarginalLaws"]) -> Self:
        """The points of all ``parts``, in order."""
        laws: list[Law | FamilyByMoments] = []
        indices = []
        for part in parts:
            indices.append(part.law + len(laws))
            laws.extend(part.laws)
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _PER_POINT}
        return cls(laws=laws, law=np.concatenate(indices), rounding=max(part.rounding for part in parts), **arrays)

    @classmethod
    def interleaved(cls, components: Sequence["MarginalLaws"]) -> Self:
        """The laws of all ``components`` at the first point, then those at the second, and so on."""
        joined = cls.joined(components)
        return joined.at(np.arange(len(joined.law)).reshape(len(components), -1).T.ravel())

    def at(self, points: np.ndarray) -> Self:
        """The marginals of the ``points``, which are numbers and may repeat, without the laws that none of them has."""
        used, law = np.unique(self.law[points], return_inverse=True)
        arrays = {name: getattr(self, name)[points] for name in _PER_POINT}
        return replace(self, laws=[self.laws[index] for index in used], law=law, **arrays)

    def with_moments(
        self,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        key: str = "marginal",
        cv: ArrayLike | None = None,
    ) -> Self:
        """With this ``mean``, and this ``std`` or ``cv``. None leaves one as it is.

        They choose the member of a ``FamilyByMoments``. Any other law is shifted, and stretched about its mean.
        """
        count = len(self.law)
        means = self.mean if mean is None else per_point(mean, count, f"{key}.mean")
        if std is not None:
            stds = per_point(std, count, f"{key}.std", least=0.0)
            return replace(self, mean=means, std=stds, cv=np.full(count, np.nan))
        cvs = self.cv if cv is None else per_point(cv, count, f"{key}.cv", least=0.0)
        return replace(self, mean=means, std=np.where(np.isnan(cvs), self.std, cvs * np.abs(means)), cv=cvs)

    def with_zeros(self, share: ArrayLike, key: str = "marginal") -> "MarginalLaws":
        """0 with the probability ``share``, and otherwise a value of these laws. Call it before ``with_moments``."""
        shares = per_point(share, len(self.law), f"{key}.zeros", least=0.0)
        if shares.max() > MOST_ZEROS:
            raise InputError(f"{key}.zeros is {shares.max():g}. Give a share from 0 to {MOST_ZEROS}.")
        laws = [law for law in self.laws if isinstance(law, Law)]
        if not laws:
            return replace(self, zeros=shares)
        if not (self._lower_ends() >= 0).all() or not self.scale.all():
            raise InputError(f"{key}.zeros needs a law that varies and has no negative values, such as gamma.")
        # Points without zeros stay apart from those with very few.
        table = np.c_[self.law, shares, self.shift / self.scale, shares > 0]
        examples, law, rounding = merged(table)
        with_zeros = []
        for index, zeros, offset, _ in table[examples].tolist():
            rest = laws[int(index)]
            with_zeros.append(LawWithZeros(rest.label, rest, zeros, offset, lowest=0.0) if zeros else rest)
        mixed = MarginalLaws.of(with_zeros, law, np.where(shares > 0, 0.0, self.shift), self.scale)
        return replace(mixed, rounding=max(rounding, self.rounding))

    def settled(self) -> "MarginalLaws":
        """With each ``FamilyByMoments`` replaced by its members, once the moments are final."""
        if (np.isnan(self.mean) & ~np.isnan(self.cv)).any():
            raise InputError("marginal.cv needs a mean beside it.")
        waiting = {index: law for index, law in enumerate(self.laws) if isinstance(law, FamilyByMoments)}
        if not waiting:
            return self
        groups = [np.flatnonzero(~np.isin(self.law, list(waiting)))]
        parts: list[MarginalLaws] = [self.at(groups[0])]
        for index, family in waiting.items():
            points = np.flatnonzero(self.law == index)
            own = self.at(points)
            try:
                parameters = family.parameters(Stated(own.mean, own.std, own.shift, own.scale, own.zeros))
            except PointError as error:
                parts_in_whole = (part if isinstance(part, str) else int(points[part]) for part in error.parts)
                raise PointError(*parts_in_whole) from None
            chosen = MarginalLaws.of_family(
                scipy_family(family.name, family.label), parameters, len(points), family.label
            )
            parts.append(chosen.with_zeros(own.zeros, family.label) if own.zeros.any() else chosen)
            groups.append(points)
        return MarginalLaws.joined(parts).at(np.argsort(np.concatenate(groups)))

    def notes(self) -> list[str]:
        """How the laws differ from what their parameters say."""
        laws = self.settled()
        notes = laws._support_notes()
        if laws.rounding:
            notes.append(
                f"marginal: so many points have laws of their own that they share {len(laws.laws):,} tables. That "
                f"changes a shape parameter by at most {100 * laws.rounding:.2g}%."
            )
        return notes

    def _support_notes(self) -> list[str]:
        """What the moments do to the support of a positive law. Only the law of the most telling point is tabulated."""
        is_asked = ~(np.isnan(self.mean) & np.isnan(self.std))
        points = np.flatnonzero(is_asked & (self._lower_ends() >= 0))
        if not len(points):
            return []
        with np.errstate(all="ignore"):
            spread = np.nan_to_num(self.std / np.nan_to_num(self.mean, nan=1.0))
        telling = self.at(points[[spread[points].argmax()]])
        moved = telling._moved_law(telling.tabulate())
        return [moved.note()] if moved else []

    def tabulate(self, team: Team | None = None) -> Marginals:
        """Collective: the laws are shared among the ranks."""
        laws = self.settled()
        marginals = laws._shifted_and_stretched(team or Team())
        moved = laws._moved_law(marginals)
        return replace(marginals, findings=moved.findings()) if moved else marginals

    def _settled_law(self, index: int) -> Law:
        law = self.laws[index]
        assert isinstance(law, Law)
        return law

    def _shifted_and_stretched(self, team: Team) -> Marginals:
        batches = tiles(0, len(self.laws), math.ceil(len(self.laws) / _MOST_BATCHES))

        def tabulated(batch: int) -> QuantileMaps:
            return QuantileMaps.joined([self._settled_law(index).tabulate() for index in range(*batches[batch])])

        maps = QuantileMaps.joined(team.map(tabulated, len(batches)))
        map_std = maps.std[self.law]
        cannot_vary = (map_std == 0) & (self.std > 0)
        if cannot_vary.any():
            point = int(np.argmax(cannot_vary))
            raise PointError(
                f"{self.laws[self.law[point]].label} is constant, so ",
                point,
                f" cannot have the standard deviation {self.std[point]:.4g}. Give it a law that varies, or no "
                "variance.",
            )
        # Moments that the law already has change nothing, so that counts stay whole and zeros exact.
        own = Marginals(maps, self.law, self.shift, self.scale)
        stretched = np.abs(self.std - own.std) > _SAME_MOMENT * own.std
        moved = np.abs(self.mean - own.mean) > _SAME_MOMENT * np.fmin(own.std, self.std)
        scale = np.where(stretched, self.std / np.where(map_std > 0, map_std, 1.0), self.scale)
        mean = np.where(moved, self.mean, own.mean)
        shift = np.where(moved | stretched, mean - scale * maps.mean[self.law], self.shift)
        return Marginals(maps, self.law, shift, scale)

    def _lower_ends(self) -> np.ndarray:
        """Of each point's support, before any shift to a mean. NaN if a constant point has an unbounded law."""
        lowest = np.array([self._settled_law(index).lowest for index in range(len(self.laws))])
        with np.errstate(invalid="ignore"):
            return self.shift + self.scale * lowest[self.law]

    def _moved_law(self, marginals: Marginals) -> MovedLaw | None:
        """Of the positive laws whose support has moved in ``marginals``, the one that reaches farthest below zero."""
        own = Marginals(marginals.maps, self.law, self.shift, self.scale)
        has_moved = (self._lower_ends() >= 0) & (marginals.shift != self.shift) & (marginals.std > 0)
        points = np.flatnonzero(has_moved)
        if not len(points):
            return None
        nearness = np.where(marginals.mean > 0, marginals.mean, np.inf)[points] / marginals.std[points]
        point = points[nearness.argmin()]
        return MovedLaw(
            law=self._settled_law(self.law[point]),
            table=marginals.maps.only(self.law[point]),
            shift=marginals.shift[point],
            scale=marginals.scale[point],
            own_cv=own.std[point] / own.mean[point],
            stretched=marginals.scale[point] != self.scale[point],
        )
