"""The statistics of generated samples, and the verdicts on them.

Every value is checked for its support, thousands of points for their level and spread, and the checked points that the
fit has chosen for their laws and for the dependence between them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.checks.deviations import (
    FEWEST_FOR_MEANS,
    binomial_deviation,
    deviation_limit,
    judge,
    mean_deviation,
    too_few,
    worst_place,
)
from hpcstoch.checks.marginals import marginal_check, marginal_counts, thresholds
from hpcstoch.checks.pointwise import PointwiseChecks, watch_stride, watched_points
from hpcstoch.checks.schedule import BETWEEN_MEASURED_BLOCKS, Schedule
from hpcstoch.checks.short_lags import check_short_lags
from hpcstoch.checks.support import check_support, count_between_atoms, count_outside, support_of
from hpcstoch.checks.unseen_tails import unless_tails_decide
from hpcstoch.core.checks import Check
from hpcstoch.core.integrity import check_finite
from hpcstoch.core.model import Evidence
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.inputs.marginals.quantile_maps import FAR
from hpcstoch.io.meshes.names import PointNames
from hpcstoch.methods.itam.diagnostics import CheckedPoints, Compatibility
from hpcstoch.methods.itam.score_checks import ScoreChecks, nearest_pairs

# Measuring a value at a checked point costs several times as much as drawing it. So after the first blocks, a long
# campaign measures only as many blocks as make that one value in so many.
_FIRST_BLOCKS = 4
_FIRST_REALIZATIONS = 256
_THINNING = 192
_BISECTIONS = 50  # they narrow the whole range of the scores down to rounding
_COSTLY_TRUNCATION = 1  # percentage points of error
_VISIBLE_GAP = 0.05  # between two correlations
_NUDGE = 1e-15  # keeps the bivariate normal distribution function clear of 0 / 0
_ROUNDING = 1e-6  # of a correlation, from the tables of the laws
_WRONG_DEPENDENCE = "The samples do not have the dependence asked for."


@dataclass(frozen=True)
class ItamChecks:
    marginals: Marginals  # at all points
    checked: CheckedPoints
    compatibility: Compatibility
    error_percent: float
    untruncated_error_percent: float
    modes: int
    variance_kept: float
    block_size: int
    names: PointNames

    def statistics(self, values: np.ndarray, block: int) -> dict[str, ArrayLike]:
        """The terms of block number ``block``, whose ``values`` are (realizations, points)."""
        terms: dict[str, ArrayLike] = {"outside": count_outside(values, self._support)}
        is_measured = self._schedule.measures(block)
        if is_measured or block % watch_stride(len(self.marginals)) == 0:
            terms |= self._pointwise.statistics(values[:, self._watched])
        if is_measured:
            terms |= self._checked_terms(values[:, self.checked.points])
        return terms

    def checks(self, evidence: Evidence) -> list[Check]:
        sums = evidence.sums
        rows = float(sums.get("rows", 0))
        outside = float(sums["outside"] + sums.get("between_atoms", 0))
        checks = [check_finite(sums), check_support(outside), self._pointwise.check(sums)]
        if rows:
            checks += [self._marginals(sums, rows), self._covariance(evidence, rows), self._dependence(evidence, rows)]
            if self._scores.applies:
                checks.append(self._scores.check_variogram(sums, rows))
        else:
            checks.append(Check("marginals", "skip", BETWEEN_MEASURED_BLOCKS))
        checks.append(self._compatibility())
        if self.variance_kept < 1:
            checks.append(self._truncation())
        if len(self._laws) > 1:
            checks.append(self._short_lags())
        if all(check.status != "warn" for check in checks):
            checks += self._unexplained_gap()
        return [self._schedule.explain(check) for check in checks]

    def sampled_correlation(self, evidence: Evidence) -> np.ndarray:
        """The sampled covariance about the exact means, over the exact standard deviations."""
        if "rows" not in evidence.sums:
            return np.full_like(self.checked.target, np.nan)
        return evidence.sums["products"] / evidence.sums["rows"]

    def sampled_error(self, evidence: Evidence) -> float:
        """The Frobenius distance of the sampled correlation from the target, in percent."""
        target = self.checked.target
        return float(100 * np.linalg.norm(self.sampled_correlation(evidence) - target) / np.linalg.norm(target))

    @cached_property
    def _laws(self) -> Marginals:
        """Those of the checked points."""
        return self.marginals[self.checked.points]

    @cached_property
    def _schedule(self) -> Schedule:
        first = max(_FIRST_BLOCKS * self.block_size, _FIRST_REALIZATIONS)
        return Schedule(self.block_size, first, stride=math.ceil(_THINNING * len(self._laws) / len(self.marginals)))

    @cached_property
    def _support(self) -> np.ndarray:
        return support_of(self.marginals)

    @cached_property
    def _watched(self) -> np.ndarray:
        varying = np.flatnonzero(self.marginals.std > 0)
        return varying[watched_points(len(varying))]

    @cached_property
    def _pointwise(self) -> PointwiseChecks:
        return PointwiseChecks(self.marginals[self._watched], lambda number: self.names.value(self._watched[number]))

    @cached_property
    def _scores(self) -> ScoreChecks:
        return ScoreChecks(self._laws, self.checked, self.names)

    @cached_property
    def _medians(self) -> np.ndarray:
        """For each checked point, the threshold that splits its law most evenly. A law with atoms may not halve."""
        laws = self._laws
        evenest = np.abs(laws.maps.at_most[laws.law] - 0.5).argmin(axis=1)
        _, just_over = thresholds(laws)
        return just_over[np.arange(len(laws)), evenest]

    def _checked_terms(self, values: np.ndarray) -> dict[str, ArrayLike]:
        standardized = (values - self._laws.mean) / self._laws.std
        squares = standardized**2
        low = (values <= self._medians).astype(np.float32)
        return {
            "rows": len(values),
            "between_atoms": count_between_atoms(values, self._laws),
            "marginal_counts": marginal_counts(self._laws, values),
            "products": standardized.T @ standardized,
            "squared_products": squares.T @ squares,
            "both_low": low.T @ low,
            **self._scores.statistics(values),
        }

    def _marginals(self, sums: dict[str, np.ndarray], rows: float) -> Check:
        by_point = marginal_check(self._laws, sums["marginal_counts"], rows)
        if by_point.status == "fail" or not self._scores.applies:
            return by_point
        pooled = self._scores.check_marginals(sums, rows)
        return pooled if pooled.status == "fail" else by_point

    def _covariance(self, evidence: Evidence, rows: float) -> Check:
        if rows < FEWEST_FOR_MEANS:
            return too_few("covariance", "the covariance", FEWEST_FOR_MEANS)
        target = self.checked.target
        fitted = self.checked.fitted
        products = evidence.sums["products"]
        squares = np.maximum(evidence.sums["squared_products"] - 2 * fitted * products + rows * fitted**2, 0)
        # The variance of a product is 1 for independent points, and Gebelein's inequality bounds what correlation adds.
        spread = np.sqrt(np.maximum(self._laws.maps.kurtosis[self._laws.law] - 1, 0))
        variance = np.maximum(1 + np.abs(self.checked.gaussian) * np.outer(spread, spread) - fitted**2, _NUDGE)
        deviations = mean_deviation(np.array([products - rows * fitted, squares]), variance, rows, self._tolerance)

        to_percent = 100 / np.linalg.norm(target)
        fitted_error = to_percent * np.linalg.norm(fitted - target)
        noise = to_percent * np.sqrt(squares.sum()) / rows
        worst = worst_place(deviations)
        finding = (
            f"At {len(fitted)} points the samples differ from the target by {self.sampled_error(evidence):.2f}%, with "
            f"{fitted_error:.2f}% fitted and {noise:.2f}% Monte Carlo noise. Furthest from the fit are "
            f"{self._pair(*worst)}, at {products[worst] / rows:.3f} for a target of {target[worst]:.3f}"
        )
        check = judge("covariance", deviations, finding, _WRONG_DEPENDENCE)
        return unless_tails_decide(check, float(np.diag(products).mean() / rows), float(spread.mean() ** 2))

    def _dependence(self, evidence: Evidence, rows: float) -> Check:
        """Counts, unlike products, keep their power however heavy the tails are."""
        scores = self._scores_of_medians
        both_low = _both_below(scores[:, None], scores[None, :], self.checked.gaussian)
        expected = _one_low(both_low)
        seen = _one_low(evidence.sums["both_low"] / rows)
        deviations = binomial_deviation(seen, expected, rows)
        worst = worst_place(deviations)
        finding = (
            f"Of all pairs, {self._pair(*worst)} are furthest off in how often the first lies below its median and the "
            f"second does not: {100 * seen[worst]:.3g}%, for {100 * expected[worst]:.3g}% in the model"
        )
        check = judge("dependence", deviations, finding, _WRONG_DEPENDENCE)

        # Samples suffice if points that are independent could be told from points that never disagree.
        low = np.diag(both_low)
        needed = (deviation_limit(deviations.size) / binomial_deviation(0, np.median(low * (1 - low)), 1)) ** 2
        if check.status == "pass" and rows < needed:
            return too_few("dependence", "the dependence", float(needed))
        return check

    def _unexplained_gap(self) -> list[Check]:
        """The samples are judged against the fit, so a fit that misses the job must not go unsaid."""
        gaps = np.abs(self.checked.fitted - self.checked.target)
        worst = worst_place(gaps)
        if gaps[worst] <= _VISIBLE_GAP:
            return []
        message = (
            f"The model gives {self._pair(*worst)} the correlation {self.checked.fitted[worst]:.3f}, for a target of "
            f"{self.checked.target[worst]:.3f}."
        )
        return [Check("fit", "warn", message, float(gaps[worst]), _VISIBLE_GAP)]

    def _short_lags(self) -> Check:
        checked = self.checked
        pairs = nearest_pairs(checked.target)
        if self.variance_kept < 1:
            cause = "The modes that were dropped hold the fine detail: raise modes or variance_kept."
        elif self.compatibility.obstacles(self.untruncated_error_percent):
            cause = "See compatibility for the cause."
        else:
            cause = "The fit came no nearer."
        return check_short_lags(
            1 - checked.fitted[pairs],
            1 - checked.target[pairs],
            lambda number: f"the variogram of {self._pair(pairs[0][number], pairs[1][number])}",
            cause,
            tolerance=checked.tolerance,
        )

    @property
    def _tolerance(self) -> float:
        return max(self.checked.tolerance, _ROUNDING)

    def _pair(self, first: int, second: int) -> str:
        return self.names.pair(self.checked.points[first], self.checked.points[second])

    @cached_property
    def _scores_of_medians(self) -> np.ndarray:
        """For each checked point, the greatest score that is translated to no more than its median."""
        low = np.full(len(self._medians), -FAR)
        high = np.full(len(self._medians), FAR)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            under = self._laws.translate(middle) <= self._medians
            low = np.where(under, middle, low)
            high = np.where(under, high, middle)
        return low

    def _compatibility(self) -> Check:
        found = self.compatibility
        error = self.untruncated_error_percent
        obstacles = found.obstacles(error)
        if not obstacles:
            return Check("compatibility", "pass", f"The marginals allow the target; the error is {error:.4f}%.", error)

        least, greatest = found.attainable
        limits = f"{self.names.pair(*found.pair)} can have a correlation from {least:.4f} to {greatest:.4f}"
        sentences = []
        if "target" in obstacles:
            sentences.append("The target is not positive semi-definite, so no process at all has it.")
        if "definiteness" in obstacles:
            sentences.append(
                "The Gaussian correlation that the target needs is not positive semi-definite (least eigenvalue "
                f"{found.least_eigenvalue:.3g})."
            )
        if "range" in obstacles:
            sentences.append(
                f"{found.cells_beyond:,} cells lie outside the range that the marginals allow: {limits}, and the "
                f"target is {found.wanted:.4f}."
            )
        else:
            sentences.append(f"Every cell is in its attainable range: for instance, {limits}.")
        sentences.append(
            f"The marginals stay exact, and the error reached is {error:.4f}%; its lower bound, from the range alone, "
            f"is {found.lower_bound_percent:.4f}%."
        )
        return Check("compatibility", "warn", " ".join(sentences), error)

    def _truncation(self) -> Check:
        message = (
            f"{self.modes:,} modes keep {100 * self.variance_kept:.2f}% of the Gaussian variance. The marginals stay "
            f"exact, and the error goes from {self.untruncated_error_percent:.4f}% to {self.error_percent:.4f}%."
        )
        costly = self.error_percent > self.untruncated_error_percent + _COSTLY_TRUNCATION
        return Check("truncation", "warn" if costly else "pass", message, self.variance_kept)


def _one_low(both_low: np.ndarray) -> np.ndarray:
    """The chance that the point of the row is low and that of the column is not. It shows a change of a rare event."""
    return np.maximum(np.diag(both_low)[:, None] - both_low, 0)


def _both_below(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """P(X <= h and Y <= k) for standard normal X and Y with the correlation ``rho``, by Owen's T function."""
    from scipy.special import ndtr, owens_t

    h = np.where(h == 0, _NUDGE, h)
    k = np.where(k == 0, _NUDGE, k)
    rho = np.clip(rho, -1 + _NUDGE, 1 - _NUDGE)
    sigma = np.sqrt((1 - rho) * (1 + rho))
    wedges = owens_t(h, (k - rho * h) / (h * sigma)) + owens_t(k, (h - rho * k) / (k * sigma))
    return (ndtr(h) + ndtr(k)) / 2 - wedges - np.where(h * k < 0, 0.5, 0.0)
