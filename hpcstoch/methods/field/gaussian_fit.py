"""Choose the Gaussian sampler whose mapped fields come nearest to the target."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcstoch.core.checks import Check
from hpcstoch.core.context import FitContext
from hpcstoch.gaussian.fft.embedding import (
    GENEROUS_PADDING,
    USUAL_PADDING,
    Embedding,
    Padding,
    embed,
)
from hpcstoch.gaussian.fft.tabulation import has_endless_power
from hpcstoch.gaussian.scales.of_spectrum import radial_covariance
from hpcstoch.inputs.covariance.stationary import LagTarget, SpectralTarget, StationaryTarget
from hpcstoch.methods.field import fit_checks
from hpcstoch.methods.field.by_coherence import CrossSpectrum, fit_by_coherence
from hpcstoch.methods.field.by_scales import fit_by_scales
from hpcstoch.methods.field.fitted import SHORT_LAG_GOAL, SHORT_LAG_LIMIT, Fitted
from hpcstoch.methods.field.look_alikes import check_repair, within_reach
from hpcstoch.methods.field.misfit import CorrelationMap
from hpcstoch.methods.field.on_torus import first_error, fitted_on_torus, solve_on_torus
from hpcstoch.methods.field.options import FieldOptions
from hpcstoch.methods.field.solvers import GOOD_ENOUGH_PERCENT
from hpcstoch.methods.field.tabulated_law import LawMap, TabulatedLaw
from hpcstoch.methods.field.torus_checks import check_periodic, check_power_law
from hpcstoch.methods.field.translation import Translation

#: Once a map comes this near the target, the other maps with the same law are not worth their fits.
_NEAR_ENOUGH_PERCENT = 10 * GOOD_ENOUGH_PERCENT
#: A variogram that is off by this share cannot be had, as when a law with atoms is to be smooth.
_HOPELESS_SHORT_LAG_ERROR = 0.3
#: And one that is off by this share would take millions of independent values to tell from the target's.
_NEGLIGIBLE_SHORT_LAG_ERROR = 1e-3
#: For each number that it works on, a sum over length scales takes about so many times as long as an FFT.
_SCALES_COST = 3
#: A smaller torus takes well under a millisecond a realization, so no quicker sampler is sought.
_LEAST_SLOW_TORUS = 1 << 17


@dataclass(frozen=True)
class Outcome:
    """Gaussian fields for one of the maps, and what the fit found out about the target on the way."""

    map: LawMap
    fitted: Fitted
    target_checks: list[Check]

    @property
    def shortfall(self) -> tuple[float, float]:
        """Short lags that are out of reach count as no worse than hopeless, lest the others be given up for them."""
        bounded = replace(self.fitted, short_lag_error=min(self.fitted.short_lag_error, _HOPELESS_SHORT_LAG_ERROR))
        return bounded.shortfall, self.fitted.shortfall


@dataclass(frozen=True)
class GaussianFit:
    """The ways to fit the Gaussian fields, for the fields of a ``FieldProblem`` of the same names. Collective."""

    shape: tuple[int, ...]
    names: tuple[str, ...]
    law: TabulatedLaw
    target: StationaryTarget
    cross: np.ndarray | None
    options: FieldOptions
    notes: tuple[str, ...]
    context: FitContext

    def coherent(self, spectrum: CrossSpectrum) -> Outcome:
        """From the target as a ``spectrum`` that is factored at a few frequencies."""
        translation = self.law.maps[0].distortion
        assert isinstance(translation, Translation)
        self.context.progress("placing the spectrum on a padded grid")
        found = fit_by_coherence(spectrum, translation, shape=self.shape, periodic=self._periodic, context=self.context)
        checks = self._check_target(found.translation, found.embedding)
        return Outcome(LawMap(None, found.translation), found.fitted, [*checks, found.finding])

    def embedded(self) -> Outcome:
        """On a torus if that gives the short lags, or by length scales if those come nearer, or as near but quicker."""
        maps = self.law.maps
        self.context.progress("placing the target on a padded grid")
        embedding = self._embed_target(USUAL_PADDING)
        if by_lag := self._unresolved_spectrum_by_lag(embedding):
            del embedding  # Two tori need not fit in memory at once.
            return replace(self, target=by_lag).embedded()
        checks = self._check_target(maps[0].distortion, embedding)

        def on_torus() -> list[Outcome]:
            each, fitted = self._best_on_torus(embedding)
            return [Outcome(each, fitted, checks)]

        def on_larger_torus() -> list[Outcome]:
            if embedding.decayed:
                return []
            self.context.progress("placing the target on a larger grid")
            larger = self._embed_target(GENEROUS_PADDING)
            if first_error(maps[0].distortion, larger, self.shape) > SHORT_LAG_LIMIT:
                return []
            each, fitted = self._best_on_torus(larger, first_stage=len(maps))
            return [Outcome(each, fitted, checks)]

        def by_scales() -> list[Outcome]:
            self.context.progress("splitting the target into length scales")
            fits = [(each, self._by_scales(each, embedding)) for each in maps]
            return [Outcome(each, fitted, checks) for each, fitted in fits if fitted]

        has_any_lag = isinstance(self.target, LagTarget) and not self.target.estimated
        if not has_any_lag or self.options.solver != "gradient":
            ways = [on_torus]
        elif self._periodic:
            ways = [on_torus, on_larger_torus]
        elif embedding.decayed or first_error(maps[0].distortion, embedding, self.shape) <= SHORT_LAG_GOAL:
            ways = [on_torus, by_scales]
        else:
            ways = [by_scales, on_torus, on_larger_torus]
        outcomes: list[Outcome] = []
        for way in ways:
            found = way()
            outcomes += found
            # A sum over scales is quick to try, so a torus has to do better than the limits. A solver may take long.
            goal = math.inf if way is by_scales else SHORT_LAG_GOAL
            if any(each.fitted.shortfall <= 1 and each.fitted.short_lag_error <= goal for each in found):
                break
        best = min(outcomes, key=lambda outcome: outcome.shortfall)
        untried = ways[ways.index(way) + 1 :]
        if by_scales in untried and self._is_mostly_padding(embedding):
            return next((each for each in by_scales() if _is_as_near_and_quicker(each.fitted, best.fitted)), best)
        return best

    def _is_mostly_padding(self, embedding: Embedding) -> bool:
        """Whether its torus has grown so far beyond twice the grid that a sum over length scales may be quicker."""
        doubled = math.prod(2 * points for points in self.shape)
        return embedding.torus.points >= max(_SCALES_COST * doubled, _LEAST_SLOW_TORUS)

    @property
    def _periodic(self) -> tuple[int, ...]:
        return self.options.periodic_axes(len(self.shape))

    @property
    def _cross(self) -> np.ndarray | None:
        """What turns the target into a matrix for all the components, unless it is one."""
        components = len(self.law.mean)
        if self.target.components == components:
            return None
        if self.cross is not None:
            return self.cross
        return np.eye(components) if self.law.correlation is None else self.law.correlation

    def _embed_target(self, padding: Padding) -> Embedding:
        """The target on its torus, where a scalar one has become a matrix for all the components."""
        target = within_reach(self.target, self.law.maps[0].distortion)
        components = len(self.law.mean)
        embedding = embed(target, self.shape, components, self.context.team, periodic=self._periodic, padding=padding)
        return embedding if self._cross is None else embedding.times(self._cross)

    def _check_target(self, distortion: CorrelationMap, embedding: Embedding) -> list[Check]:
        law = self.law
        power_law = check_power_law(self.target, embedding)
        # The variance of a power law is that of wherever it is cut off, so the law need not agree with it.
        claims = replace(self.target, has_variance=False) if power_law else self.target
        checks = [
            fit_checks.check_patterns(self.notes, law.marginals.findings) if self.target.estimated else None,
            fit_checks.check_positive_definite(self.target, embedding),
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

    def _unresolved_spectrum_by_lag(self, embedding: Embedding) -> LagTarget | None:
        """The covariance of a spectrum whose waves are too long for the torus, if it can be had without one."""
        spectrum = self.target
        if not isinstance(spectrum, SpectralTarget) or spectrum.components > 1 or has_endless_power(spectrum):
            return None
        if self._periodic or self.options.solver != "gradient" or embedding.tail() <= fit_checks.MOST_WRAPPED:
            return None
        self.context.progress("finding the covariance of the spectrum")
        covariance = self.context.team.on_root(lambda: radial_covariance(spectrum))
        return covariance.in_place_of(spectrum) if covariance else None

    def _best_on_torus(self, embedding: Embedding, first_stage: int = 0) -> tuple[LawMap, Fitted]:
        """Solve for each map in turn, until one is near enough to the target, and keep the nearest."""
        maps = self.law.maps
        solutions = []
        for index, each in enumerate(maps, first_stage):
            # Release 1 stored these stages under the plain number, but for another target and torus.
            is_derived = isinstance(self.target, LagTarget) and self.target.key in ("records", "spectrum")
            label = f"{self.target.key}-{index}" if is_derived else str(index)
            solutions.append(
                solve_on_torus(
                    label, each.distortion, embedding, shape=self.shape, options=self.options, context=self.context
                )
            )
            if solutions[-1].error_percent <= _NEAR_ENOUGH_PERCENT:
                break
        best = min(range(len(solutions)), key=lambda index: solutions[index].error_percent)
        self.context.progress("measuring the fit")
        return maps[best], fitted_on_torus(solutions[best], maps[best].distortion, embedding, self.shape)

    def _by_scales(self, each: LawMap, embedding: Embedding) -> Fitted | None:
        deviations = np.sqrt(embedding.variances)
        factor = (1 if self._cross is None else self._cross) / np.outer(deviations, deviations)

        def correlation(steps: list[np.ndarray]) -> np.ndarray:
            return self.target([axis * step for axis, step in zip(steps, self.target.spacing, strict=True)]) * factor

        return fit_by_scales(self.target, correlation, each.distortion, embedding=embedding, shape=self.shape)


def _is_as_near_and_quicker(by_scales: Fitted, on_torus: Fitted) -> bool:
    """Errors at which the solvers would stop count as equal. Collective."""
    if by_scales.error_percent > max(on_torus.error_percent, GOOD_ENOUGH_PERCENT):
        return False
    if by_scales.short_lag_error > max(on_torus.short_lag_error, _NEGLIGIBLE_SHORT_LAG_ERROR):
        return False
    sampler = by_scales.sampler()
    return _SCALES_COST * sampler.working_values < on_torus.target.torus.points * sampler.fields
