"""The checks of random matrices. All read the delivered values, and compare them with the job's mean."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.checks.deviations import (
    FEWEST_FOR_MEANS,
    deviation_limit,
    judge,
    mean_and_std,
    mean_deviation,
    sum_and_squares,
    too_few,
)
from hpcstoch.core.checks import Check, as_warning
from hpcstoch.core.model import Evidence
from hpcstoch.methods.random_matrix.bands import to_dense
from hpcstoch.methods.random_matrix.eigenvalues import ExtremeEigenvalues
from hpcstoch.methods.random_matrix.ensemble import Ensemble
from hpcstoch.methods.random_matrix.factors import count_indefinite
from hpcstoch.methods.random_matrix.target import FACTOR_ERROR, MatrixTarget

# A factor or a spectrum costs more than drawing the matrix. So only some are examined: those of the first blocks, and
# of the blocks whose number is a square.
_FIRST_EXAMINED = 32
_MOST_EXAMINED = 256  # in a block
_FEWEST_FOR_EIGENVALUES = 8
_LOWEST_EIGENVALUES = 3

_MOST_JUDGED_ENTRIES = 20_000  # off the diagonal, evenly spread, whose means are judged
_CORNER_ROWS = 48  # of G, which are recovered to measure its dispersion
_LEAST_CORNER_PIVOT = 0.01  # a smaller one would magnify the rounding of the delivered values
_DISPERSION_TOLERANCE = 0.01  # relative, of its square

_ROUNDING = 4  # machine epsilons, for each entry in a row
_LARGEST_RELATIVE_DISPERSION = 0.99  # at 1 the least eigenvalue of a large matrix reaches zero


@dataclass(frozen=True)
class RandomMatrixChecks:
    """Without an ``ensemble`` the matrices come from chains, whose own checks judge the mean and the dispersion."""

    target: MatrixTarget
    ensemble: Ensemble | None

    @property
    def zeros(self) -> int:
        """The number of the mean's eigenvalues that are zero."""
        return 0 if self.ensemble is None else int(np.count_nonzero(~self.ensemble.active))

    @cached_property
    def eigenvalues(self) -> ExtremeEigenvalues:
        return ExtremeEigenvalues(self.target, self.zeros, _LOWEST_EIGENVALUES)

    def statistics(self, values: np.ndarray, block: int, block_size: int) -> dict[str, ArrayLike]:
        sums: dict[str, ArrayLike] = {}
        if self.ensemble is None:
            sums |= self._definiteness(values)
        else:
            judged = self._judged_entries
            sums["entries"] = sum_and_squares(self.target.scaled_entries(values, judged) - self._mean_entries[judged])
        if block * block_size < _FIRST_EXAMINED or math.isqrt(block) ** 2 == block:
            sums |= self._examination(values[:_MOST_EXAMINED])
        return sums

    def checks(self, evidence: Evidence) -> list[Check]:
        checks = [self._positive_definite(evidence)]
        if "misplaced" in evidence.sums:
            misplaced = float(evidence.sums["misplaced"])
            message = f"{misplaced:,.0f} entries break the symmetry, or stand where the matrix has to be zero."
            checks.append(Check.at_most("pattern", misplaced, 0, message))
        if self.ensemble is not None:
            checks += [self._mean(evidence, self.ensemble), self._dispersion(evidence)]
        return [*checks, self._extreme_eigenvalues(evidence)]

    def examined(self, evidence: Evidence) -> int:
        return int(evidence.sums.get("examined", 0))

    def eigenvalue_ratios(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of each of ``eigenvalues`` over the mean matrix's."""
        return mean_and_std(evidence.sums["eigenvalues"], self.examined(evidence))

    def frequency_ratio(self, evidence: Evidence) -> float:
        """The mean root of the lowest eigenvalue's ratio: that of the first frequency, if the masses are equal."""
        return float(evidence.sums["first_root"]) / self.examined(evidence)

    def dispersion(self, evidence: Evidence) -> float:
        """That of the ensemble's G, as its recovered corner shows it."""
        return self.target.dispersion * math.sqrt(1 + evidence.sums["corner"][0] / self.examined(evidence))

    def mean_errors(self, evidence: Evidence) -> np.ndarray:
        """Of the ensemble's judged entries, scaled to a unit diagonal."""
        return evidence.sums["entries"][0] / evidence.count

    @cached_property
    def _mean_entries(self) -> np.ndarray:
        return self.target.mean[self.target.pattern]

    @cached_property
    def _judged_entries(self) -> np.ndarray:
        rows, columns = self.target.entries.T
        off_diagonal = np.flatnonzero(rows != columns)
        stride = 1 + len(off_diagonal) // _MOST_JUDGED_ENTRIES
        return np.union1d(np.flatnonzero(rows == columns), off_diagonal[::stride])

    def _definiteness(self, values: np.ndarray) -> dict[str, ArrayLike]:
        pattern = self.target.pattern
        shift = 0.0 if self.ensemble is None else _ROUNDING * pattern.shape[1] * float(np.finfo(float).eps)
        entries = np.ascontiguousarray(self.target.scaled_entries(values))
        return {"factored": len(values), "indefinite": count_indefinite(entries, pattern, shift)}

    def _examination(self, values: np.ndarray) -> dict[str, ArrayLike]:
        target = self.target
        entries = target.scaled_entries(values)
        if not np.isfinite(entries).all():  # the check of finite values says so
            return {}
        with np.errstate(all="ignore"):
            ratios = np.where(self.eigenvalues.resolved, self.eigenvalues.of(entries) / self.eigenvalues.of_mean, 1.0)
        positive = np.maximum(ratios, np.finfo(float).tiny)
        sums: dict[str, ArrayLike] = {
            "examined": len(values),
            "eigenvalues": sum_and_squares(ratios),
            "log_eigenvalues": sum_and_squares(np.log(positive[:, [0, -1]])),
            "first_root": np.sqrt(positive[:, 0]).sum(),
        }
        if values.ndim == 3:
            rows, columns = target.entries.T
            sums["misplaced"] = np.count_nonzero(values != target.dense(values[:, rows, columns]))
        if self.ensemble is not None:
            sums |= self._definiteness(values)
            sums["corner"] = sum_and_squares(self._corner.squared_distances(entries) - 1)
        return sums

    @cached_property
    def _corner(self) -> "_Corner":
        assert self.ensemble is not None
        return _Corner(self.target, self.ensemble)

    def _positive_definite(self, evidence: Evidence) -> Check:
        if "factored" not in evidence.sums:
            return Check("positive_definite", "skip", "None of these matrices is among those that are factored.")
        indefinite = float(evidence.sums["indefinite"])
        kind = "semidefinite" if self.zeros else "definite"
        message = f"{indefinite:,.0f} of {float(evidence.sums['factored']):,.0f} matrices are not positive {kind}."
        return Check.at_most("positive_definite", indefinite, 0, message)

    def _mean(self, evidence: Evidence, ensemble: Ensemble) -> Check:
        if evidence.count < FEWEST_FOR_MEANS:
            return too_few("mean", "the mean", FEWEST_FOR_MEANS)
        # No entry varies more than a diagonal one of G does.
        deviations = mean_deviation(evidence.sums["entries"], 2 / ensemble.degrees, evidence.count, FACTOR_ERROR)
        worst = np.argmax(np.abs(deviations))
        row, column = self.target.entries[self._judged_entries[worst]]
        error = self.mean_errors(evidence)[worst]
        finding = f"The mean of the entry [{row},{column}] is off by {error:+.2%} of its diagonal"
        return judge("mean", deviations, finding, "The matrices do not have the job's mean.")

    def _dispersion(self, evidence: Evidence) -> Check:
        examined = self.examined(evidence)
        if examined < FEWEST_FOR_MEANS:
            return too_few("dispersion", "the dispersion", FEWEST_FOR_MEANS)
        deviation = mean_deviation(evidence.sums["corner"], self._corner.variance, examined, _DISPERSION_TOLERANCE)
        finding = f"The dispersion is {self.dispersion(evidence):.4g}, for {self.target.dispersion:g}"
        return judge("dispersion", deviation, finding, "The matrices do not scatter as the job asks.")

    def _extreme_eigenvalues(self, evidence: Evidence) -> Check:
        examined = self.examined(evidence)
        if examined < _FEWEST_FOR_EIGENVALUES:
            return too_few("eigenvalues", "the eigenvalues", _FEWEST_FOR_EIGENVALUES)
        dispersion = self.target.dispersion
        logarithms, deviations = mean_and_std(evidence.sums["log_eigenvalues"], examined)
        worst = int(np.argmax(np.abs(logarithms)))
        # One matrix with an eigenvalue of zero must not widen the allowance by as much as it moves the mean.
        deviation = np.clip(deviations[worst], dispersion, 3 * dispersion)
        limit = _relative_reach(dispersion, self.target.size) + deviation_limit(2) * deviation / math.sqrt(examined)

        ratios = self.eigenvalue_ratios(evidence)[0]
        message = f"The lowest eigenvalue is {ratios[0]:.3g} times the mean matrix's, and the largest {ratios[-1]:.3g}."
        remedy = f"A relative scatter of {dispersion:g} cannot move them so far."
        if self.ensemble is not None:
            return Check.at_most("eigenvalues", abs(logarithms[worst]), limit, message, remedy)
        remedy = (
            "Scaled by the diagonal, the scatter swamps the small eigenvalues, so the structure is softer than its "
            'mean. Set matrix.scaling = "cholesky" to keep them.'
        )
        check = Check.at_most("eigenvalues", abs(logarithms[worst]), limit, message, remedy)
        return as_warning(check)  # the job's constraints still hold


def _relative_reach(dispersion: float, size: int) -> float:
    """How far the logarithms of G's extreme eigenvalues lie from zero, at most. They bound the ratios of all others.

    The terms are for the extreme of ``size`` normals, for the longer tail of a gamma law, and for a full matrix.
    """
    dispersion = min(dispersion, _LARGEST_RELATIVE_DISPERSION)
    normal = dispersion * (1 + math.sqrt(2 * math.log(size)))
    return normal + dispersion**2 * math.log(size) - 2 * math.log(1 - dispersion**2)


class _Corner:
    """Recovers G's first rows and columns, which those of a matrix decide alone since the factor is triangular."""

    def __init__(self, target: MatrixTarget, ensemble: Ensemble) -> None:
        active = np.flatnonzero(ensemble.active)[:_CORNER_ROWS]
        active = active[np.minimum.accumulate(ensemble.factor[active, 0]) > _LEAST_CORNER_PIVOT]
        rows, columns = target.entries.T
        self._chosen = np.flatnonzero(np.isin(rows, active) & np.isin(columns, active))
        self._places = np.searchsorted(active, target.entries[self._chosen]).T
        leading = active[-1] + 1
        factor = np.triu(to_dense(ensemble.factor[:leading, :leading]))[np.ix_(active, active)]
        self._inverse = np.linalg.inv(factor)

        variances = ensemble.variances(len(active))
        self._expected = variances.sum()
        # A bound for that of ``squared_distances``: 2 for normal entries, and more for the skew of few degrees.
        shares = np.triu(variances + np.triu(variances, 1)) / self._expected
        neighbours = min(ensemble.bandwidth + 1, len(active))
        self.variance = (shares**2).sum() * (2 + 24 * neighbours / ensemble.degrees)

    def squared_distances(self, scaled_entries: np.ndarray) -> np.ndarray:
        """|G - I|^2 within the corner, over its expectation, for each matrix."""
        rows, columns = self._places
        corners = np.zeros((len(scaled_entries), *self._inverse.shape))
        corners[:, rows, columns] = corners[:, columns, rows] = scaled_entries[:, self._chosen]
        offsets = self._inverse.T @ corners @ self._inverse - np.eye(len(self._inverse))
        return (offsets**2).sum(axis=(1, 2)) / self._expected
