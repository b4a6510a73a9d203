"""Fit a field: expand the law, and choose the Gaussian sampler whose mapped fields come nearest to the target."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcstoch.core.checks import Check
from hpcstoch.core.context import FitContext
from hpcstoch.core.problem import Estimate, Problem
from hpcstoch.errors import InputError
from hpcstoch.gaussian.distortion.hermite import Distortion, hermite_coefficients
from hpcstoch.gaussian.fft.embedding import (
    GENEROUS_PADDING,
    MOST_VALUES,
    USUAL_PADDING,
    Embedding,
    Padding,
    embed,
    require_room,
)
from hpcstoch.gaussian.fft.sampler import FftSampler
from hpcstoch.gaussian.fft.tabulation import has_endless_power
from hpcstoch.gaussian.scales.of_spectrum import radial_covariance
from hpcstoch.gaussian.sobol import Noise
from hpcstoch.gaussian.translated import with_noise
from hpcstoch.inputs.covariance.stationary import LagTarget, SpectralTarget, StationaryTarget
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.inputs.marginals.sources import empirical_marginals
from hpcstoch.inputs.records.seasons import Seasons
from hpcstoch.methods.field import fit_checks
from hpcstoch.methods.field.by_coherence import CrossSpectrum, fit_by_coherence
from hpcstoch.methods.field.by_scales import fit_by_scales
from hpcstoch.methods.field.check_plan import Correlations, plan_checks
from hpcstoch.methods.field.costs import coherent_costs, embedded_costs, with_seasons
from hpcstoch.methods.field.expansion import SIZES, Expansion, expand
from hpcstoch.methods.field.fitted import SHORT_LAG_GOAL, SHORT_LAG_LIMIT, Fitted
from hpcstoch.methods.field.law_spec import LawRequest
from hpcstoch.methods.field.laws import JointLaw
from hpcstoch.methods.field.look_alikes import check_repair, within_reach
from hpcstoch.methods.field.marginal_request import TrendRequest
from hpcstoch.methods.field.misfit import CorrelationMap
from hpcstoch.methods.field.model import FieldModel
from hpcstoch.methods.field.on_torus import first_error, fitted_on_torus, solve_on_torus
from hpcstoch.methods.field.options import FieldOptions
from hpcstoch.methods.field.solvers import GOOD_ENOUGH_PERCENT
from hpcstoch.methods.field.torus_checks import check_periodic, check_power_law
from hpcstoch.methods.field.translation import Translation
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team

#: So many draws from a joint law stand for it in the checks. They give a probability to about 0.002.
_REFERENCE_POINTS = 1 << 16
#: Once a map comes this near the target, the other maps with the same law are not worth their fits.
_NEAR_ENOUGH_PERCENT = 10 * GOOD_ENOUGH_PERCENT
#: How far from 1 a correlation may be at lag zero, as after rounding in a table.
_LAG_ZERO_TOLERANCE = 1e-3
#: A variogram that is off by this share cannot be had, as when a law with atoms is to be smooth.
_HOPELESS_SHORT_LAG_ERROR = 0.3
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
class _Map:
    """One way from Gaussian fields to the law."""

    joint: JointLaw | None  # None translates each component by its marginal
    distortion: CorrelationMap


@dataclass(frozen=True)
class _TabulatedLaw:
    """The law at one point, with all that the fit needs to know of it."""

    marginals: Marginals
    mean: np.ndarray  # (components,)
    std: np.ndarray  # (components,)
    maps: list[_Map]  # that all give this law, but allow different correlations
    correlation: np.ndarray | None = None  # of a joint law: (components, components)
    reference: np.ndarray | None = None  # draws from a joint law: (points, components)


@dataclass(frozen=True)
class _Outcome:
    """Gaussian fields for one of the maps, and what the fit found out about the target on the way."""

    map: _Map
    fitted: Fitted
    target_checks: list[Check]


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
        law = self._tabulate_law(team)
        trend = self.trend.tabulate(team) if self.trend else None
        of_law = [*trend.marginals.findings, trend.check_shapes(law.marginals)] if trend else [*law.marginals.findings]

        outcome = self._fit_gaussian(law, context)
        best = outcome.map
        fitted = outcome.fitted
        target_checks = outcome.target_checks

        context.progress("planning the checks")
        correlations = Correlations.on_torus(
            fitted.torus, self.shape, gaussian=fitted.gaussian, distortion=best.distortion, target=fitted.target
        )
        plan = plan_checks(
            self.shape, correlations, mean=law.mean, std=law.std, marginals=law.marginals, reference=law.reference
        )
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
            gaussian=fitted.sampler.with_precision(self.options.precision),
            marginals=law.marginals,
            joint=best.joint,
            series=self._series(best.distortion, law.marginals),
            sampling=self.options.sampling,
            seasons=self.seasons,
            trend=trend,
            probe=replace(plan, periodic=self._periodic),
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

    def _tabulate_law(self, team: Team) -> _TabulatedLaw:
        marginals, joint_laws = self.law.tabulate(team)
        if not joint_laws:
            assert marginals is not None
            translation = Translation(Distortion.of(marginals.maps, team), marginals.law)
            return _TabulatedLaw(marginals, marginals.mean, marginals.std, maps=[_Map(None, translation)])

        expansions = [expand(joint, joint.scores, self.options.order, team) for joint in joint_laws]
        scores = stream(0, Purpose.CHECK).standard_normal((joint_laws[0].scores, _REFERENCE_POINTS))
        reference = joint_laws[0](scores).T
        if marginals is None:
            marginals = empirical_marginals(reference, "map").tabulate(team)
        first = expansions[0]
        return _TabulatedLaw(
            marginals=marginals,
            mean=first.mean,
            std=first.std,
            maps=[_Map(joint, expansion) for joint, expansion in zip(joint_laws, expansions, strict=True)],
            correlation=first.covariance / np.outer(first.std, first.std),
            reference=reference,
        )

    def _embed_target(self, law: _TabulatedLaw, team: Team, padding: Padding = USUAL_PADDING) -> Embedding:
        """The target on its torus, where a scalar one has become a matrix for all the components."""
        target = within_reach(self.target, law.maps[0].distortion)
        embedding = embed(target, self.shape, self.law.components, team, periodic=self._periodic, padding=padding)
        if self.target.components == self.law.components:
            return embedding
        return replace(embedding, correlation=embedding.correlation * self._cross(law))

    def _cross(self, law: _TabulatedLaw) -> np.ndarray | float:
        """What turns the target into a matrix for all the components."""
        if self.target.components == self.law.components:
            return 1.0
        if self.cross is not None:
            return self.cross
        return np.eye(self.law.components) if law.correlation is None else law.correlation

    def _check_target(
        self, law: _TabulatedLaw, distortion: CorrelationMap, embedding: Embedding, team: Team
    ) -> list[Check]:
        power_law = check_power_law(self.target, embedding)
        # The variance of a power law is that of wherever it is cut off, so the law need not agree with it.
        claims = replace(self.target, has_variance=False) if power_law else self.target
        checks = [
            fit_checks.check_patterns(self.notes, law.marginals.findings) if self.target.estimated else None,
            fit_checks.check_positive_definite(self.target, embedding, team),
            power_law or fit_checks.check_resolution(self.target, embedding),
            check_periodic(self.target, embedding),
            check_repair(self.target, embedding, self.names),
            fit_checks.check_consistency(
                claims, embedding, std=law.std, law_correlation=law.correlation, names=self.names
            ),
        ]
        if isinstance(distortion, Translation):
            checks.append(fit_checks.check_attainable(embedding, distortion, self.names))
        return [check for check in checks if check is not None]

    def _fit_gaussian(self, law: _TabulatedLaw, context: FitContext) -> _Outcome:
        spectrum = self._sparing_spectrum
        if spectrum is None:
            return self._fit_embedded(law, context)
        outcome = self._fit_coherent(spectrum, law, context)
        if outcome.fitted.shortfall <= 1 or self._matrix_values > _MOST_MATRIX_VALUES:
            return outcome
        context.require_memory(self._embedded_costs().memory_bytes)
        return min([outcome, self._fit_embedded(law, context)], key=_shortfall)

    def _fit_coherent(self, spectrum: CrossSpectrum, law: _TabulatedLaw, context: FitContext) -> _Outcome:
        translation = law.maps[0].distortion
        assert isinstance(translation, Translation)
        context.progress("placing the spectrum on a padded grid")
        found = fit_by_coherence(spectrum, translation, shape=self.shape, periodic=self._periodic, context=context)
        checks = self._check_target(law, found.translation, found.embedding, context.team)
        return _Outcome(_Map(None, found.translation), found.fitted, [*checks, found.finding])

    def _fit_embedded(self, law: _TabulatedLaw, context: FitContext) -> _Outcome:
        """On a torus if that gives the short lags, and else by length scales if those come nearer."""
        team = context.team
        context.progress("placing the target on a padded grid")
        embedding = self._embed_target(law, team)
        if by_lag := self._unresolved_spectrum_by_lag(embedding, context):
            del embedding  # Two tori need not fit in memory at once.
            return replace(self, target=by_lag)._fit_embedded(law, context)
        checks = self._check_target(law, law.maps[0].distortion, embedding, team)

        def on_torus() -> list[_Outcome]:
            each, fitted = self._best_on_torus(law.maps, embedding, context)
            return [_Outcome(each, fitted, checks)]

        def on_larger_torus() -> list[_Outcome]:
            if embedding.decayed:
                return []
            context.progress("placing the target on a larger grid")
            larger = self._embed_target(law, team, GENEROUS_PADDING)
            if first_error(law.maps[0].distortion, larger, self.shape, team) > SHORT_LAG_LIMIT:
                return []
            each, fitted = self._best_on_torus(law.maps, larger, context, first_stage=len(law.maps))
            return [_Outcome(each, fitted, checks)]

        def by_scales() -> list[_Outcome]:
            context.progress("splitting the target into length scales")
            fits = [(each, self._by_scales(each, law, embedding, team)) for each in law.maps]
            return [_Outcome(each, fitted, checks) for each, fitted in fits if fitted]

        has_any_lag = isinstance(self.target, LagTarget) and not self.target.estimated
        if not has_any_lag or self.options.solver != "gradient":
            ways = [on_torus]
        elif self._periodic:
            ways = [on_torus, on_larger_torus]
        elif embedding.decayed or first_error(law.maps[0].distortion, embedding, self.shape, team) <= SHORT_LAG_GOAL:
            ways = [on_torus, by_scales]
        else:
            ways = [by_scales, on_torus, on_larger_torus]
        outcomes: list[_Outcome] = []
        for way in ways:
            outcomes += way()
            if any(_is_good_enough(outcome.fitted) for outcome in outcomes):
                break
        return min(outcomes, key=_shortfall)

    def _unresolved_spectrum_by_lag(self, embedding: Embedding, context: FitContext) -> LagTarget | None:
        """The covariance of a spectrum whose waves are too long for the torus, if it can be had without one."""
        spectrum = self.target
        if not isinstance(spectrum, SpectralTarget) or spectrum.components > 1 or has_endless_power(spectrum):
            return None
        if self._periodic or self.options.solver != "gradient" or embedding.tail() <= fit_checks.MOST_WRAPPED:
            return None
        context.progress("finding the covariance of the spectrum")
        covariance = context.team.on_root(lambda: radial_covariance(spectrum))
        return covariance.in_place_of(spectrum) if covariance else None

    def _best_on_torus(
        self, maps: list[_Map], embedding: Embedding, context: FitContext, first_stage: int = 0
    ) -> tuple[_Map, Fitted]:
        """Solve for each map in turn, until one is near enough to the target, and keep the nearest."""
        solutions = []
        for index, each in enumerate(maps, first_stage):
            # Release 1 stored these stages under the plain number, but for another target and torus.
            is_derived = isinstance(self.target, LagTarget) and self.target.key in ("records", "spectrum")
            label = f"{self.target.key}-{index}" if is_derived else str(index)
            solutions.append(
                solve_on_torus(
                    label, each.distortion, embedding, shape=self.shape, options=self.options, context=context
                )
            )
            if solutions[-1].error_percent <= _NEAR_ENOUGH_PERCENT:
                break
        best = min(range(len(solutions)), key=lambda index: solutions[index].error_percent)
        context.progress("measuring the fit")
        return maps[best], fitted_on_torus(solutions[best], maps[best].distortion, embedding, self.shape, context.team)

    def _by_scales(self, each: _Map, law: _TabulatedLaw, embedding: Embedding, team: Team) -> Fitted | None:
        deviations = np.sqrt(embedding.variances)
        factor = self._cross(law) / np.outer(deviations, deviations)

        def correlation(steps: list[np.ndarray]) -> np.ndarray:
            return self.target([axis * step for axis, step in zip(steps, self.target.spacing, strict=True)]) * factor

        return fit_by_scales(
            self.target, correlation, each.distortion, embedding=embedding, shape=self.shape, team=team
        )

    def _series(self, distortion: CorrelationMap, marginals: Marginals) -> list[Expansion]:
        """That of a joint law, or else that of each component, which only sampling through them needs."""
        if isinstance(distortion, Expansion):
            return [distortion]
        if self.options.sampling == "exact":
            return []
        order = self.options.order or SIZES[1].usual_order
        return [
            Expansion(
                powers=np.arange(order + 1)[:, None],
                coefficients=np.append(mean, std * hermite_coefficients(marginals.maps, law, order))[:, None],
                covariance=np.array([[std**2]]),
            )
            for law, mean, std in zip(marginals.law, marginals.mean, marginals.std, strict=True)
        ]


def _shortfall(outcome: _Outcome) -> tuple[float, float]:
    """Short lags that are out of reach count as no worse than hopeless, so the others are not given up for them."""
    fitted = outcome.fitted
    bounded = replace(fitted, short_lag_error=min(fitted.short_lag_error, _HOPELESS_SHORT_LAG_ERROR))
    return bounded.shortfall, fitted.shortfall


def _is_good_enough(fitted: Fitted) -> bool:
    """A sum over scales is quick to try, so a torus has to do better than the limits. A solver may take long."""
    meets_goal = fitted.short_lag_error <= SHORT_LAG_GOAL or not isinstance(fitted.sampler, FftSampler)
    return meets_goal and fitted.shortfall <= 1
