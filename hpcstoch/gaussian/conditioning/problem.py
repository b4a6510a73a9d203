"""A job with measurements: fit to them what it leaves out, fit its model, and condition that."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from hpcstoch.core.context import FitContext
from hpcstoch.core.problem import Estimate, Problem
from hpcstoch.core.validation import validate_arguments
from hpcstoch.errors import InputError
from hpcstoch.gaussian.conditioning.domain import Domain
from hpcstoch.gaussian.conditioning.fitting import ConditioningFit
from hpcstoch.gaussian.conditioning.kriging import MOST_STORED_COVARIANCES
from hpcstoch.gaussian.conditioning.placing import Observed, Placed
from hpcstoch.gaussian.conditioning.pointwise import BYTES_PER_SUM
from hpcstoch.inputs.arguments import Objects
from hpcstoch.inputs.covariance.spec import CorrelationSpec
from hpcstoch.inputs.marginals.spec import MarginalSpec
from hpcstoch.inputs.measurements.spec import FitOptions

_LAW_KEYS = ("marginal", "marginals", "uniform", "map", "records")
_TARGET_KEYS = ("correlation", "covariance", "spectrum", "records")
#: What stands for the tables that are still to be fitted, to learn the points and the costs.
_STAND_INS = {"marginals": [{"name": "norm"}], "correlation": {"name": "exponential", "length": 1.0}}

_MATRICES = 6  # with a cell for each pair of measurements, that the fit holds at once
_BLOCK_COPIES = 4  # of its values, that conditioning adds to a block
_DEFAULT_THRESHOLDS = 3
_SECONDS_PER_MEASUREMENT = 3e-3
_SECONDS_PER_CUBED_MEASUREMENTS = 1e-10
_SECONDS_PER_PRODUCT = 1e-10
_TRANSFORMS = 3  # of the sampler for each realization, if the covariances are not stored


class MeasuredProblem(Problem[Any]):
    """``job`` is one of ``itam`` or ``field``, and ``domain_of`` gives its domain as if it had no measurements."""

    def __init__(self, job: Any, objects: Objects, domain_of: Callable[[Any, Objects], Domain]) -> None:
        self._job = job
        self._objects = objects
        self._domain_of = domain_of
        self._open_keys = self._keys_to_fit()
        if not self._open_keys and job.measurements.fit != FitOptions():
            raise InputError(
                "measurements.fit has no effect here. Leave out marginal or correlation to have it fitted."
            )

        stand_ins = {key: _STAND_INS[key] for key in self._open_keys}
        self._domain = self._domain_with(stand_ins)
        has_names = "marginals" not in self._open_keys or job.components is not None
        measurements, notes = job.measurements.measurements(
            objects.get("measurements"), self._domain.box.shape[1], self._domain.names if has_names else None
        )
        if len(measurements.names) > self._domain.components:
            self._job = job.model_copy(update={"components": list(measurements.names)})
            self._domain = self._domain_with(stand_ins)
        self._thresholds = job.measurements.thresholds_of(measurements.names) if job.measurements.pointwise else None
        self._placed = Placed.of(measurements, self._domain)
        self._observed = None if "marginals" in self._open_keys else Observed.of(self._placed, self._domain)
        self._inference = self._inference_of_open_keys() if self._open_keys else None
        self.notes = [*self._domain.problem.notes, *notes, *self._placed.notes]

    def default_samples(self) -> int:
        return self._domain.problem.default_samples()

    def estimate(self, ranks: int) -> Estimate:
        alone = self._domain.problem.estimate(ranks)
        count = len(self._placed.value)
        values = alone.sample_values
        stored = count * values if count * values <= MOST_STORED_COVARIANCES else 0
        thresholds = [_DEFAULT_THRESHOLDS if own is None else len(own) for own in self._thresholds or []]
        sums = 2 + max(thresholds) if thresholds else 0
        added_bytes = 8.0 * (_MATRICES * count**2 + 3 * stored + _BLOCK_COPIES * values) + BYTES_PER_SUM * sums * values
        per_measurement = _SECONDS_PER_MEASUREMENT + (_TRANSFORMS - 1) * alone.sample_seconds
        transforms = 1 if stored else _TRANSFORMS
        return Estimate(
            sample_values=values,
            memory_bytes=alone.memory_bytes + added_bytes,
            model_bytes=alone.model_bytes + 8.0 * (count**2 + stored + values),
            fit_seconds=alone.fit_seconds + count * per_measurement + _SECONDS_PER_CUBED_MEASUREMENTS * count**3,
            sample_seconds=transforms * alone.sample_seconds + _SECONDS_PER_PRODUCT * (stored + count**2),
            worst_memory_bytes=alone.worst_memory_bytes and alone.worst_memory_bytes + added_bytes,
        )

    def fit(self, context: FitContext) -> Any:
        domain = self._domain
        fitted: dict[str, Any] = {}
        if self._inference is not None:
            infer = partial(self._inference.tables, context.progress)
            fitted = context.stage("likeliest", lambda: context.team.on_root(infer))
            domain = self._domain_with(fitted)
        observed = self._observed or Observed.of(self._placed, domain)
        model = domain.problem.fit(context)
        conditioning = ConditioningFit(model, domain, observed, context).fit(self._thresholds, fitted)
        return replace(model, conditioning=conditioning)

    def _keys_to_fit(self) -> list[str]:
        def gives(keys: tuple[str, ...]) -> bool:
            return any(key in self._objects or getattr(self._job, key, None) is not None for key in keys)

        if not gives(_TARGET_KEYS):
            return ["correlation"] if gives(_LAW_KEYS) else ["marginals", "correlation"]
        table = self._job.correlation
        has_kernel = table is not None and (table.name or table.sum)
        if not gives(_LAW_KEYS) and not has_kernel:
            raise InputError(
                "marginal is missing. It is fitted to measurements only beside a named correlation, or none."
            )
        return [] if gives(_LAW_KEYS) else ["marginals"]

    def _inference_of_open_keys(self) -> Any:
        from hpcstoch.inputs.measurements.inference import Inference  # it takes a second to import scipy.stats

        if self._objects.keys() & {"mean", "std"} and "marginals" in self._open_keys:
            raise InputError("mean and std need a marginal beside them. Leave all three out to have them fitted.")
        table = self._job.correlation
        return Inference(
            measurements=(self._observed.placed if self._observed else self._placed).measurements,
            options=self._job.measurements.fit,
            marginals=self._observed.marginals if self._observed else None,
            kernel=table.kernel(self._domain.box.shape[1]) if table else None,
        )

    def _domain_with(self, tables: dict[str, Any]) -> Domain:
        """That of the job with these tables added."""
        update: dict[str, Any] = {}
        laws = [validate_arguments(MarginalSpec, table, "marginal") for table in tables.get("marginals", [])]
        if laws:
            update |= {"marginals": laws} if len(laws) > 1 else {"marginal": laws[0]}
        if "correlation" in tables:
            table = {key: value for key, value in tables["correlation"].items() if key not in self._objects}
            update["correlation"] = validate_arguments(CorrelationSpec, table, "correlation")
        return self._domain_of(self._job.model_copy(update=update), self._objects)
