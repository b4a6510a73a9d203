"""Whether each point has its own level and spread, which sums over all points cannot tell."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.checks.deviations import binomial_deviation, judge, mean_deviation, sum_and_squares, too_few, worst_place
from hpcstoch.checks.marginals import thresholds
from hpcstoch.core.checks import Check
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.inputs.marginals.quantile_maps import LEVELS

#: So many points are watched at most, which keeps the stored sums small.
_MOST_POINTS = 4096
#: Watching a value costs about as much as drawing it, so only one value in so many is watched in a long campaign.
_THINNING = 64
#: With fewer samples, not even a point that is stuck at one value is sure to stand out among thousands.
_FEWEST_SAMPLES = 20
_VARIANCE_TOLERANCE = 0.005  # relative: what an approximate sampler may miss
_QUARTILES = np.searchsorted(LEVELS, [0.25, 0.75])


def watched_points(count: int) -> np.ndarray:
    """The numbers of all of ``count`` points, or of many that are spread evenly, with the first and the last."""
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)


def watch_stride(count: int) -> int:
    """In a long campaign with ``count`` values a realization, the points are watched in one block of so many."""
    return math.ceil(_THINNING * min(count, _MOST_POINTS) / count)


@dataclass(frozen=True)
class PointwiseChecks:
    """Counts beyond the quartiles keep their power for heavy tails, and squares see what happens far out."""

    marginals: Marginals  # of the watched points, which all vary
    describe: Callable[[int], str]  # names one of them
    reference_points: float = np.inf  # how many draws the laws were estimated from, if they are not exact

    def statistics(self, values: np.ndarray) -> dict[str, ArrayLike]:
        """The terms of ``values``, which are (realizations, watched points)."""
        low, high = self._quartiles
        squares = ((values - self.marginals.mean) / self.marginals.std) ** 2
        return {
            "watched_rows": len(values),
            "beyond_quartiles": np.array([(values < low).sum(axis=0), (values > high).sum(axis=0)]),
            "point_squares": sum_and_squares(squares - 1),
        }

    def check(self, sums: dict[str, np.ndarray]) -> Check:
        rows = float(sums.get("watched_rows", 0))
        if rows < _FEWEST_SAMPLES:
            return too_few("variance", "the variance point by point", _FEWEST_SAMPLES)
        maps = self.marginals.maps
        law = self.marginals.law
        below = maps.below[law, _QUARTILES[0]]
        above = 1 - maps.at_most[law, _QUARTILES[1]]
        share_below, share_above = sums["beyond_quartiles"] / rows
        trials = 1 / (1 / rows + 1 / self.reference_points)
        shares = [share_below, share_above, share_below + share_above]
        deviations = list(binomial_deviation(shares, [below, above, below + above], trials))
        if np.isinf(self.reference_points):  # an estimated law may lack the tail that carries the variance
            excess = np.maximum(maps.kurtosis[law] - 1, 0)
            deviations.append(mean_deviation(sums["point_squares"], excess, rows, _VARIANCE_TOLERANCE))

        _, point = worst_place(np.array(deviations))
        finding = (
            f"Of {len(law):,} points, {self.describe(point)} is furthest from its law, with "
            f"{1 + sums['point_squares'][0, point] / rows:.3g} times its variance and {share_below[point]:.0%} and "
            f"{share_above[point]:.0%} of the values beyond its quartiles"
        )
        return judge("variance", np.array(deviations), finding, "That point lacks the level or the spread asked for.")

    @cached_property
    def _quartiles(self) -> tuple[np.ndarray, np.ndarray]:
        just_under, just_over = thresholds(self.marginals)
        return just_under[:, _QUARTILES[0]], just_over[:, _QUARTILES[1]]
