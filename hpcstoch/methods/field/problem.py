"""The request for a field, its cost, and the steps of its fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.core.problem import Estimate, Problem
from hpcstoch.errors import InputError
from hpcstoch.gaussian.fft.embedding import (
    MOST_VALUES,
    require_room,
)
from hpcstoch.gaussian.sobol import Noise
from hpcstoch.gaussian.translated import with_noise
from hpcstoch.inputs.covariance.stationary import StationaryTarget
from hpcstoch.inputs.records.seasons import Seasons
from hpcstoch.methods.field import fit_checks
from hpcstoch.methods.field.by_coherence import CrossSpectrum
from hpcstoch.methods.field.costs import coherent_costs, embedded_costs, with_seasons
from hpcstoch.methods.field.expansion import SIZES, Expansion
from hpcstoch.methods.field.gaussian_fit import GaussianFit, Outcome
from hpcstoch.methods.field.law_spec import LawRequest
from hpcstoch.methods.field.marginal_request import TrendRequest
from hpcstoch.methods.field.misfit import CorrelationMap
from hpcstoch.methods.field.model import FieldModel
from hpcstoch.methods.field.options import FieldOptions
from hpcstoch.methods.field.planning import plan_checks
from hpcstoch.methods.field.tabulated_law import TabulatedLaw
from hpcstoch.parallel.team import Team

#: How far from 1 a correlation may be at lag zero, as after rounding in a table.
_LAG_ZERO_TOLERANCE = 1e-3
#: A job that names no number of samples gets about so many values, 128 MB, in at most so many realizations.
_DEFAULT_VALUES = 1 << 24
_MOST_DEFAULT_SAMPLES = 1000
#: A cross-spectrum is factored at a few frequencies only, if its entries times the padded steps are more than this,
_MOST_QUICK_MATRIX_VALUES = 1 << 22
#: unless that misses the target and, unpadded, they are no more than this, which takes about 2.5 GB.
_MOST_MATRIX_VALUES = 1 << 25
#: So few components are always held whole, since a long process of them is a short moving average.
_MOST_COUPLED_FILTERS = 8


@dataclass(frozen=True)
class FieldProblem(Problem[FieldModel]):
    """A stationary field on a grid, with the ``law`` at each point and the ``target`` between points."""

    shape: tuple[int, ...]
    units: str  # of the grid
    names: tuple[str, ...]  # of the components
    law: LawRequest
    target: StationaryTarget
    cross: np.ndarray | None  # the correlation matrix that multiplies a scalar target; None takes the law's
    options: FieldOptions
    notes: tuple[str, ...] = ()
    seasons: Seasons | None = None  # of records; ``law`` is then that of their average season
    trend: TrendRequest | None = None  # ``law`` is then a typical one
    cross_spectrum: CrossSpectrum | None = None  # the same target, if its leading blocks can be had by themselves
    noise: Noise = "random"
    value_units: tuple[str, ...] = ()  # of the components

    def __post_init__(self) -> None:
        self._require_suitable_options()
        self.options.periodic_axes(len(self.shape))
        self._require_room()
        self._require_unit_correlation()

    def default_samples(self) -> int:
        return int(np.clip(_DEFAULT_VALUES // self._sample_values, 1, _MOST_DEFAULT_SAMPLES))

    def estimate(self, ranks: int) -> Estimate:
        if self._sparing_spectrum is None:
            return self._embedded_costs()
        costs = coherent_costs(self.shape[0], self._coherent_steps, self.law.components)
        if self._matrix_values > _MOST_MATRIX_VALUES:
            return costs
        return replace(costs, worst_memory_bytes=self._embedded_costs().memory_bytes)

    def fit(self, context: FitContext) -> FieldModel:
        team = context.team
        context.progress("tabulating the law")
        law = TabulatedLaw.of(self.law, self.options.order, team)
        trend = self.trend.tabulate(team) if self.trend else None
        of_law = [*trend.marginals.findings, trend.check_shapes(law.marginals)] if trend else [*law.marginals.findings]

        outcome = self._fit_gaussian(law, context)
        best = outcome.map
        fitted = outcome.fitted
        target_checks = outcome.target_checks

        context.progress("planning the checks")
        plan = plan_checks(self.shape, best.distortion, gaussian=fitted.gaussian, target=fitted.target, law=law)
        fit_check = fit_checks.check_fit(
            fitted.error_percent,
            target_checks,
            solver=self.options.solver,
            joint=best.joint is not None,
        )
        model = FieldModel(
            names=self.names,
            units=self.units,
            value_units=self.value_units,
            gaussian=fitted.sampler().with_precision(self.options.precision),
            marginals=law.marginals,
            joint=best.joint,
            series=self._series(best.distortion, law),
            sampling=self.options.sampling,
            seasons=self.seasons,
            trend=trend,
            probe=plan,
            solver=self.options.solver,
            error_percent=fitted.error_percent,
            iterations=fitted.iterations,
            converged=fitted.converged,
            rational=fitted.parameters,
            findings=[*filter(None, of_law), *target_checks, fit_check],
        )
        return with_noise(model, self.noise, context)

    @property
    def _sample_values(self) -> int:
        return math.prod(self.shape) * self.law.components

    @property
    def _matrix_values(self) -> int:
        return self._sample_values * self.law.components

    @property
    def _periodic(self) -> tuple[int, ...]:
        return self.options.periodic_axes(len(self.shape))

    @cached_property
    def _coherent_steps(self) -> int:
        """The padded steps that resolve the cross-spectrum."""
        assert self.cross_spectrum is not None
        return self.cross_spectrum.first_embedded(self.shape, self._periodic, Team()).torus.points

    @property
    def _sparing_spectrum(self) -> CrossSpectrum | None:
        """The cross-spectrum, if it is too large to be held at every frequency and need not be."""
        if self.cross_spectrum is None or self.law.maps or self.law.components <= _MOST_COUPLED_FILTERS:
            return None
        entries = self.law.components**2
        is_large = self._matrix_values > _MOST_QUICK_MATRIX_VALUES or (
            self._coherent_steps * entries > _MOST_QUICK_MATRIX_VALUES
        )
        return self.cross_spectrum if is_large else None

    def _embedded_costs(self) -> Estimate:
        target = self._sparing_spectrum.checked if self._sparing_spectrum else self.target
        costs = embedded_costs(
            target, self.shape, self.law.components, periodic=self._periodic, joint=bool(self.law.maps)
        )
        return with_seasons(costs) if self.seasons else costs

    def _require_suitable_options(self) -> None:
        is_vector = self.law.components > 1
        is_joint = bool(self.law.maps)
        scores = self.law.maps[0].scores if is_joint else 1
        if self.options.solver == "itam" and (is_vector or scores > 1):
            raise InputError('solver = "itam" is for a scalar field. Leave it out for several components.')
        if self.options.solver == "rational" and (len(self.shape) > 1 or (is_vector and not is_joint)):
            raise InputError('solver = "rational" is for a process that is scalar or has a joint law. Leave it out.')
        if self.trend and self.trend.changes_shape and (is_joint or self.options.sampling == "series"):
            raise InputError(
                'marginal: with a copula or sampling = "series" a trend may shift and stretch the law, but not change '
                "its shape. Give mean with a constant cv."
            )
        highest_order = SIZES[scores].highest_order
        if self.options.order is not None and self.options.order > highest_order:
            raise InputError(f"order can be at most {highest_order} for a map of {scores} Gaussian field(s).")

    def _require_room(self) -> None:
        dimension = len(self.shape)
        target = self._sparing_spectrum.checked if self._sparing_spectrum else self.target
        mirrored = target.is_mirrored(self.shape)  # This also refuses a target that no stationary field has.
        if dimension > 1:
            doubled_points = math.prod(self.shape) * 2**dimension
            require_room(doubled_points, dimension, mirrored=mirrored, components=self.law.components)
        elif self._sample_values > MOST_VALUES:
            raise InputError(
                f"grid: one realization would have {self._sample_values:.3g} values, and the limit is 2^30."
            )

    def _require_unit_correlation(self) -> None:
        if self.target.key != "correlation":
            return
        lag_zero = [np.zeros(1) for _ in self.shape]
        diagonal = np.diag(self.target(lag_zero)[0])
        if not np.allclose(diagonal, 1, atol=_LAG_ZERO_TOLERANCE):
            raise InputError(
                f"correlation is {np.round(diagonal, 4).tolist()} at lag 0, where it must be 1. Call it covariance, or "
                "divide by that value."
            )

    def _fit_gaussian(self, law: TabulatedLaw, context: FitContext) -> Outcome:
        fit = GaussianFit(
            shape=self.shape,
            names=self.names,
            law=law,
            target=self.target,
            cross=self.cross,
            options=self.options,
            notes=self.notes,
            context=context,
        )
        spectrum = self._sparing_spectrum
        if spectrum is None:
            return fit.embedded()
        outcome = fit.coherent(spectrum)
        if outcome.fitted.shortfall <= 1 or self._matrix_values > _MOST_MATRIX_VALUES:
            return outcome
        context.require_memory(self._embedded_costs().memory_bytes)
        return min([outcome, fit.embedded()], key=lambda each: each.shortfall)

    def _series(self, distortion: CorrelationMap, law: TabulatedLaw) -> list[Expansion]:
        """That of a joint law, or else that of each component, which only sampling through them needs."""
        if isinstance(distortion, Expansion):
            return [distortion]
        return [] if self.options.sampling == "exact" else law.marginal_series(self.options.order)
