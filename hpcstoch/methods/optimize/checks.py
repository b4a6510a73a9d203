"""Whether the delivered design is one that the job allows, and whether the runs bear out its estimates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpcstoch.core.checks import Check, z_limit
from hpcstoch.methods.optimize.criteria import Criterion
from hpcstoch.methods.optimize.domain import Domain
from hpcstoch.methods.optimize.domain_spec import relations_among
from hpcstoch.methods.optimize.features import Features
from hpcstoch.methods.optimize.resampling import CONFIDENCE
from hpcstoch.methods.optimize.solution import Solution
from hpcstoch.methods.optimize.summary import interval_text

_USELESS_ERROR = 0.99  # a prediction error that the plain mean of the column nearly matches
_ROUNDING = 1e-9  # relative
_INTERVAL_SLACK = 0.1  # of its width: the ends of an interval are themselves estimates
_RELATION_MISS = 0.02  # standard deviations: the rounding of the runs, or of fixed values

# The runs nearest to the design, by which its estimates are judged: a multiple of the root of all runs.
_NEARBY_FACTOR = 2
_HARMLESS_BIAS = 0.05  # of a response's standard deviation over all runs

# An estimate is far beyond the runs if it passes the last by more than the last tenth of them spans.
_LAST_SHARE = 0.1
_FEWEST_LAST_RUNS = 5
_HARMLESS_EXCESS = 1e-3  # of the standard deviation


class OptimizeChecks:
    """Judges ``solution`` by the job's ``criteria`` and ``domain``, and by the runs in ``table`` as they were given.

    ``design`` are the columns of the variables, and ``predict`` gives the estimates at any designs.
    """

    def __init__(
        self,
        solution: Solution,
        criteria: Sequence[Criterion],
        domain: Domain,
        table: np.ndarray,
        design: Sequence[int],
        predict: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.solution = solution
        self.criteria = criteria
        self._domain = domain
        self._table = table
        self._runs = table[:, list(design)]
        self._labels = [variable.labels for variable in domain.variables]
        self._predict = predict
        self._delivered = np.array([solution.objective, *solution.answer.values[1:]])

    def checks(self) -> list[Check]:
        of_answer = [self._feasible(), self._inside_data(), self._prediction(), self._objective_interval()]
        return [*of_answer, self._nearby_runs(), self._within_runs(), *self._allowed_design()]

    def _allowed_design(self) -> list[Check]:
        """Only a failure is shown, since the search keeps these rules by construction."""
        domain = self._domain
        design = self.solution.answer.design[None]
        faults = [
            f"'{variable.name}' is {value:g}, which it may not be"
            for variable, value, nearest in zip(domain.variables, design[0], domain.tidied(design)[0], strict=True)
            if value != nearest
        ]
        for relation in relations_among(self._runs, range(len(domain.variables)), self._labels):
            miss = abs(design[0, relation.column] - relation.value(design)[0])
            if miss > _RELATION_MISS * domain.variables[relation.column].scale:
                faults.append(f"it misses {relation.text(domain.names)}, which all runs keep, by {miss:.3g}")
        if not faults and domain.excess(design).max(initial=0) > _RELATION_MISS:
            faults.append("it breaks an inequality between the variables")
        if not faults:
            return []
        return [Check("allowed_design", "fail", f"The design cannot be used: {'; '.join(faults)}. Run the job anew.")]

    def _nearby_runs(self) -> Check:
        """The delivered values, carried to the nearest runs along the estimated surface, against those runs."""
        from scipy.stats import t as student

        answer = self.solution.answer
        features = Features(self._runs, range(len(self._labels)), self._labels)
        distances = np.square(features.standard(self._runs) - features.standard(answer.design[None])).sum(axis=1)
        count = min(math.ceil(_NEARBY_FACTOR * math.sqrt(len(distances))), len(distances))
        # Runs at one design tie, and the table may be sorted by their results.
        nearest = np.flatnonzero(distances <= np.sort(distances)[count - 1])
        expected = self._predict(self._runs[nearest]) + (self._delivered - answer.values)
        limit = student.isf(math.erfc(z_limit(len(self.criteria)) / math.sqrt(2)) / 2, len(nearest) - 1)
        misses = []
        for index, criterion in enumerate(self.criteria):
            everywhere = criterion.reported(criterion.response(self._table))
            errors = everywhere[nearest] - expected[:, index]
            variance = errors.var(ddof=1)
            if criterion.probability is not None:  # runs that all keep a limit show no scatter
                chances = expected[:, index].clip(0, 1)
                variance = max(variance, np.mean(chances * (1 - chances)))
            correction = abs(self._delivered[index] - answer.values[index])
            own_error = min(correction, np.ptp(self.solution.uncertainty.intervals[index]))
            allowed = limit * math.sqrt(variance / len(nearest)) + _HARMLESS_BIAS * everywhere.std() + own_error
            if not abs(errors.mean()) <= allowed + _ROUNDING * np.abs(everywhere).max():
                misses.append(
                    f"{criterion.label} is {everywhere[nearest].mean():.4g}, and its estimate "
                    f"{expected[:, index].mean():.4g}"
                )
        subject = f"the {len(nearest):,} runs nearest to the design"
        if not misses:
            return Check("nearby_runs", "pass", f"The estimates agree with {subject}.")
        advice = "The estimates are biased there: leave `bandwidth` and `estimator` out, or add runs near the design."
        return Check("nearby_runs", "warn", f"Over {subject}, {'; '.join(misses)}. {advice}")

    def _within_runs(self) -> Check:
        findings = []
        for criterion, value, interval in zip(
            self.criteria, self._delivered, self.solution.uncertainty.intervals, strict=True
        ):
            runs = np.sort(self._table[:, criterion.column])
            is_far = _is_far_below(value, interval[1], runs) or _is_far_below(-value, -interval[0], -runs[::-1])
            if criterion.probability is None and is_far:
                findings.append(f"{criterion.label} is {value:.4g}, and the runs go from {runs[0]:g} to {runs[-1]:g}")
        if not findings:
            return Check("within_runs", "pass", "No estimate lies far outside the values of all runs.")
        advice = "No run bears that out, and its interval may be wrong too: run this design before relying on it."
        return Check("within_runs", "warn", f"The estimated {'; '.join(findings)}. {advice}")

    def _feasible(self) -> Check:
        if self.solution.answer.feasible:
            chance = self.solution.uncertainty.feasible_chance
            if len(self.criteria) == 1:
                return Check("feasible", "pass", "There are no constraints.")
            advice = "" if chance >= CONFIDENCE else " For a safety margin, tighten the limits by their intervals."
            text = f"The estimates meet every constraint, and so do {chance:.0%} of the resamples.{advice}"
            return Check("feasible", "pass", text, chance)
        missed = [
            f"{criterion.label} is {value:.4g}, not {criterion.demand}"
            for criterion, value in zip(self.criteria[1:], self.solution.answer.values[1:], strict=True)
            if not criterion.holds(value)
        ]
        return Check(
            "feasible",
            "fail",
            f"No design within the bounds and the data is feasible. "
            f"At the least infeasible one, {'; '.join(missed)}. Relax a limit, or add runs where it may be met.",
        )

    def _inside_data(self) -> Check:
        if not self.solution.at_edge_of_data:
            return Check("inside_data", "pass", "The design lies among the runs.")
        return Check(
            "inside_data",
            "warn",
            "The design lies where the runs end, and the search does not extrapolate. Better designs may lie beyond: "
            "add runs there.",
        )

    def _prediction(self) -> Check:
        solution = self.solution
        plain = solution.data_only.prediction_errors
        text = f"The data predict left-out runs to {plain[0]:.1%} of the objective's standard deviation, noise included"
        if solution.plom_errors is not None:
            text += f"; the PLoM rows, to {solution.plom_errors[0]:.1%}"
            if not solution.uses_plom:
                text += ". They bring no clear gain, so the answer rests on the data alone"
        error = float(solution.answer.prediction_errors[0])
        if error > _USELESS_ERROR:
            text += ". That is hardly better than ignoring the design: add runs before relying on the optimum."
            return Check("prediction", "warn", text, error)
        return Check("prediction", "pass", f"{text}.", error)

    def _objective_interval(self) -> Check:
        low, high = self.solution.uncertainty.intervals[0]
        text = f"The true objective at this design lies in {interval_text(low, high)} with {CONFIDENCE:.0%} confidence"
        smoothed = self.solution.answer.values[0]
        if smoothed != self.solution.objective:
            return Check("objective_interval", "pass", f"{text}. Before its correction for bias, it is {smoothed:.4g}.")
        slack = _INTERVAL_SLACK * (high - low) + _ROUNDING * abs(smoothed)
        if low - slack <= smoothed <= high + slack:
            return Check("objective_interval", "pass", f"{text}.")
        text += f". The estimate with this bandwidth, {smoothed:.4g}, is biased: go by the interval."
        return Check("objective_interval", "warn", text)


def of_unused_rows(check: Check) -> Check:
    """A check of PLoM rows that the answer has set aside. They are still delivered, so its status stays."""
    if check.status not in ("warn", "fail"):
        return check
    return replace(check, message=f"For /samples only, which the answer does not use: {check.message}")


def _is_far_below(estimate: float, upper_end: float, runs: np.ndarray) -> bool:
    """Whether an estimate is far below the sorted ``runs``, or negative with its whole interval though none is."""
    harmless = _HARMLESS_EXCESS * runs.std()
    last = max(math.ceil(_LAST_SHARE * len(runs)), _FEWEST_LAST_RUNS)
    changes_sign = upper_end < -harmless and runs[0] >= 0
    return bool(changes_sign or runs[0] - estimate > runs[last] - runs[0] + harmless)
