"""The checks of the method ``positive-field``: each point's mean and variance, and the variogram between neighbours.

The samples must have what the terms of the expansion keep. Where that falls short of the job, a warning says so.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.checks.deviations import FEWEST_FOR_MEANS, judge, mean_deviation, sum_and_squares, too_few, worst_place
from hpcstoch.checks.pointwise import watched_points
from hpcstoch.checks.short_lags import check_short_lags
from hpcstoch.core.checks import Check
from hpcstoch.core.model import Block, Evidence
from hpcstoch.entropy.checks import ChainChecks
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.io.meshes.names import PointNames

#: A variance or a variogram may lack this share, which is 5% of a standard deviation, before users are warned.
_LARGEST_LOSS = 0.1
_PAIRS = 64
_MORE_TERMS = "Raise field.terms, or use the method itam, which drops none."
_ROUNDING = 1e-9  # of the mean: a smaller deviation counts as none
#: So many of the fit's last positions estimate the variance of a square. It is doubled, as they may lack the tail.
_REFERENCE_POSITIONS = 1024
_TAIL_FACTOR = 2
_NORMAL_SQUARE_VARIANCE = 2
#: The fit's own error counts with this factor on its variance, since a point may mix more slowly than any feature.
_FIT_ERROR_FACTOR = 6


@dataclass(frozen=True)
class Neighbours:
    """Some points, each with the one that it correlates most with. A model stores these fields."""

    pairs: np.ndarray  # (2, pairs)
    correlation: np.ndarray  # as the job states it

    @classmethod
    def of(cls, covariance: PairwiseTarget, deviation: np.ndarray) -> Self | None:
        """None if only one point varies."""
        varying = np.flatnonzero(deviation)
        if len(varying) < 2:
            return None
        places = np.linspace(0, len(varying) - 1, min(len(varying), _PAIRS)).round().astype(int)
        rows = np.array(covariance.correlation(varying[places], varying, deviation))
        rows[np.arange(len(places)), places] = -np.inf
        return cls(varying[np.array([places, rows.argmax(axis=1)])], rows.max(axis=1))

    def are_resolved_by(self, modes: np.ndarray) -> bool:
        """Whether these (points, terms) modes of field / deviation would pass the check ``short_lags``."""
        first, second = modes[self.pairs]
        variogram = np.sum((first - second) ** 2, axis=1)
        return check_short_lags(variogram, 2 * (1 - self.correlation), str, "", limit=_LARGEST_LOSS).status == "pass"


@dataclass(frozen=True)
class PositiveFieldChecks(ChainChecks):
    mean: np.ndarray  # (points,): as asked for
    deviation: np.ndarray  # (points,): as asked for
    loadings: np.ndarray  # (points, terms): the field less its mean is their product with the coordinates X
    neighbours: Neighbours | None  # which models of release 1 lack
    names: PointNames

    def statistics(self, rows: Block) -> dict[str, ArrayLike]:
        offsets = rows.values - self.mean
        terms = {
            **super().statistics(rows),
            "offsets": offsets.sum(axis=0),
            "squares": (offsets**2).sum(axis=0),
            "not_positive": np.sum(rows.values <= 0),
            "point_squares": self._at_points.square_terms(offsets[:, self._watched]),
            "foreign": self._count_foreign(offsets),
        }
        if self.neighbours is not None:
            terms["pair_squares"] = self._between_neighbours.square_terms(self._differences(offsets.T).T)
        return terms

    def sampled_mean(self, evidence: Evidence) -> np.ndarray:
        return self.mean + evidence.sums["offsets"] / evidence.count

    def sampled_deviation(self, evidence: Evidence) -> np.ndarray:
        """About the mean that was asked for."""
        return np.sqrt(evidence.sums["squares"] / evidence.count)

    def checks(self, evidence: Evidence) -> list[Check]:
        not_positive = float(evidence.sums["not_positive"])
        checks = [Check.at_most("positive", not_positive, 0, f"{not_positive:.0f} values are at or below zero.")]
        if foreign := float(evidence.sums["foreign"]):
            message = f"{foreign:,.0f} realizations are not sums of the terms of the expansion."
            checks.append(Check.at_most("expansion", foreign, 0, message))
        if evidence.count < FEWEST_FOR_MEANS:
            checks.append(too_few("variance", "the mean and the variance", FEWEST_FOR_MEANS))
        else:
            checks += [self._check_mean(evidence), self._check_variance(evidence)]
            if self.neighbours is not None:
                checks.append(self._check_variogram(evidence, self.neighbours))
        checks += [*super().checks(evidence), self._check_variance_kept()]
        if self.neighbours is not None:
            checks.append(self._check_short_lags(self.neighbours))
        return checks

    @cached_property
    def _watched(self) -> np.ndarray:
        return watched_points(len(self.mean))

    @cached_property
    def _at_points(self) -> "_Combinations":
        return _Combinations(self.loadings[self._watched], _ROUNDING * self.mean[self._watched])

    @cached_property
    def _between_neighbours(self) -> "_Combinations":
        assert self.neighbours is not None
        sizes = (self.mean / np.where(self.deviation > 0, self.deviation, 1))[self.neighbours.pairs].sum(axis=0)
        return _Combinations(self._differences(self.loadings), _ROUNDING * sizes)

    @cached_property
    def _basis(self) -> np.ndarray:
        """Orthonormal columns that span the terms, over the mean, at the watched points."""
        return np.linalg.qr((self.loadings / self.mean[:, None])[self._watched]).Q

    def _count_foreign(self, offsets: np.ndarray) -> int:
        """How many realizations have a part that no term gives, which the constraints on X cannot see."""
        relative = (offsets / self.mean)[:, self._watched]
        residuals = relative - relative @ self._basis @ self._basis.T
        return int(np.count_nonzero(np.abs(residuals).max(axis=1) > _ROUNDING))

    def _differences(self, by_point: np.ndarray) -> np.ndarray:
        """Between the rows of neighbours, each over the standard deviation that was asked for."""
        assert self.neighbours is not None
        first, second = by_point[self.neighbours.pairs] / self.deviation[self.neighbours.pairs, None]
        return first - second

    def _fit_share(self, count: int) -> float:
        """The variance that the error of the fit adds to a mean of ``count`` samples, as a share of their own."""
        law = self.law
        relative = np.max(law.fit_error / np.where(law.deviation > 0, law.deviation, np.inf))
        return float(count * _FIT_ERROR_FACTOR * relative**2)

    def _square_deviations(self, combinations: "_Combinations", sums: np.ndarray, count: int) -> np.ndarray:
        variance = combinations.square_variances(self.law.chains.starts[:, :_REFERENCE_POSITIONS])
        return mean_deviation(sums, variance * (_TAIL_FACTOR + self._fit_share(count)), count)

    def _check_mean(self, evidence: Evidence) -> Check:
        scales = self._at_points.scales
        sums = np.array([evidence.sums["offsets"][self._watched] / scales, evidence.sums["squares"][self._watched]])
        sums[1] /= scales**2
        deviations = mean_deviation(sums, 1 + self._fit_share(evidence.count), evidence.count)
        point = self._watched[worst_place(deviations)]
        seen = self.sampled_mean(evidence)[point]
        finding = f"The mean is furthest off at {self.names.point(point)}: {seen:.4g}, for {self.mean[point]:.4g}"
        return judge("mean", deviations, finding, "The samples do not have the mean asked for.")

    def _check_variance(self, evidence: Evidence) -> Check:
        deviations = self._square_deviations(self._at_points, evidence.sums["point_squares"], evidence.count)
        point = self._watched[worst_place(deviations)]
        finding = (
            f"The standard deviation is furthest off at {self.names.point(point)}: "
            f"{self.sampled_deviation(evidence)[point]:.3g}, "
            f"where the terms keep {np.linalg.norm(self.loadings[point]):.3g} of {self.deviation[point]:.3g}"
        )
        return judge("variance", deviations, finding, "The samples do not have the variance asked for.")

    def _check_variogram(self, evidence: Evidence, neighbours: Neighbours) -> Check:
        sums = evidence.sums["pair_squares"]
        deviations = self._square_deviations(self._between_neighbours, sums, evidence.count)
        (worst,) = worst_place(deviations)
        first, second = neighbours.pairs[:, worst]
        finding = (
            f"The variogram is furthest off between {self.names.pair(first, second)}, at "
            f"{1 + sums[0, worst] / evidence.count:.3g} times what the terms keep"
        )
        return judge("variogram", deviations, finding, "The samples do not vary from point to point as they should.")

    def _check_variance_kept(self) -> Check:
        """Point by point, since a sum over the points hides those that add little to it."""
        varying = np.flatnonzero(self.deviation)
        kept = np.sum(self.loadings[varying] ** 2, axis=1) / self.deviation[varying] ** 2
        least = float(kept.min())
        if least >= 1 - _LARGEST_LOSS:
            return Check(
                "variance_kept", "pass", f"The terms keep {least:.1%} or more of each point's variance.", least
            )
        point = varying[kept.argmin()]
        asked = self.deviation[point]
        message = (
            f"The terms keep {least:.1%} of the variance at {self.names.point(point)}, whose standard deviation "
            f"is {asked * np.sqrt(least):.3g} and not {asked:.3g}. {_MORE_TERMS}"
        )
        return Check("variance_kept", "warn", message, least)

    def _check_short_lags(self, neighbours: Neighbours) -> Check:
        return check_short_lags(
            np.sum(self._between_neighbours.loadings**2, axis=1),
            2 * (1 - neighbours.correlation),
            lambda number: f"the variogram of {self.names.pair(*neighbours.pairs[:, number])}",
            f"The terms that were dropped hold the fine detail. {_MORE_TERMS}",
            limit=_LARGEST_LOSS,
        )


@dataclass(frozen=True)
class _Combinations:
    """Linear combinations of the coordinates X, which have unit variance and no correlation."""

    loadings: np.ndarray  # (combinations, terms)
    rounding: np.ndarray  # the scale of one that does not vary

    @cached_property
    def scales(self) -> np.ndarray:
        return np.maximum(np.linalg.norm(self.loadings, axis=1), self.rounding)

    def square_terms(self, values: np.ndarray) -> np.ndarray:
        """For ``mean_deviation``, from ``values``: (realizations, combinations)."""
        return sum_and_squares((values**2 - np.sum(self.loadings**2, axis=1)) / self.scales**2)

    def square_variances(self, positions: np.ndarray) -> np.ndarray:
        """An estimate of the variance of each standardized square, from (terms, count) ``positions``."""
        squares = (self.loadings @ positions / self.scales[:, None]) ** 2
        return np.maximum(squares.var(axis=1), _NORMAL_SQUARE_VARIANCE)
