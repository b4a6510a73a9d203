"""A fitted field: Gaussian fields, and the map that gives them the law."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.checks import Check
from hpcstoch.core.model import Block, Evidence
from hpcstoch.gaussian.conditioning.record import Conditioning
from hpcstoch.gaussian.fft.sampler import FftSampler
from hpcstoch.gaussian.grid import GridSampler, shape_text
from hpcstoch.gaussian.sampler import Tick
from hpcstoch.gaussian.sobol import SobolDirections
from hpcstoch.gaussian.translated import TranslatedModel
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.inputs.records.seasons import Seasons
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.methods.field.check_plan import CheckPlan
from hpcstoch.methods.field.checks import FieldChecks
from hpcstoch.methods.field.expansion import Expansion
from hpcstoch.methods.field.fitted import FieldSampler
from hpcstoch.methods.field.laws import JointLaw
from hpcstoch.methods.field.season_checks import SeasonChecks
from hpcstoch.methods.field.trend import Trend
from hpcstoch.numerics.normal_source import NormalSource
from hpcstoch.parallel.partition import tiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: About how many numbers the sampler holds for a block: 4 MB. The random stream of stored models depends on it.
_BLOCK_VALUES = 1 << 19
#: A joint law or a series maps so many points at a time, so that its temporary arrays stay small.
_POINTS_PER_STEP = 1 << 14


@dataclass(frozen=True, repr=False)
class FieldModel(TranslatedModel):
    """A stationary process or field on a regular grid.

    Realizations have the grid's shape, with a last axis added if there are several components.

    Attributes
    ----------
    names
        The names of the components.
    units
        The units of the grid's spacing.
    value_units
        Those of the components, if the job or its records state them.
    gaussian
        The sampler of the Gaussian fields that are mapped to the law.
    marginals
        The marginal law of each component.
    joint
        The map from independent Gaussian fields to the joint law, or None if each component is a function of one
        Gaussian field of its own.
    series
        The Hermite series: one for a joint law, and else one for each component if ``sampling`` is ``"series"``.
    sampling
        ``"exact"`` if the samples come from the map itself, or ``"series"`` if from its truncated series.
    probe
        Where the checks measure the samples. Its ``lines`` hold the target and the fitted correlation along each axis.
    solver
        The name of the solver that found the Gaussian spectra.
    error_percent
        The relative L2 distance of the model's correlation from the target, over the lags of the grid.
    iterations
        How many iterations the solver took.
    converged
        False if the solver stopped at ``max_iterations``.
    rational
        (fields, 6): the parameters b1, b2, c1, c2, d1 and d2 that the rational solver found, or None.
    findings
        The checks that the fit made of the target. ``check`` reports them too.
    seasons
        For look-alikes of records with seasons or a trend: the law of each component at each step, with its ``mean``
        and ``std``. ``marginals`` then describes the anomalies of an average season.
    trend
        If the law depends on the coordinates: its ``mean`` and ``std``, which broadcast to (*grid, components).
        ``marginals`` then holds the law at a typical point.
    sobol
        The directions along which Sobol points replace the random normals, if ``noise`` is "sobol".
    conditioning
        The measurements that realizations honour, if any, with what the others predict of each.
    normal_source
        The generator of the random normals.
    """

    method: ClassVar[str] = "field"

    names: tuple[str, ...]
    units: str
    gaussian: FieldSampler
    marginals: Marginals
    joint: JointLaw | None
    series: list[Expansion]
    sampling: str
    probe: CheckPlan
    solver: str
    error_percent: float
    iterations: int
    converged: bool
    rational: np.ndarray | None
    findings: list[Check]
    seasons: Seasons | None = None
    trend: Trend | None = None
    sobol: SobolDirections | None = None
    conditioning: Conditioning | None = None
    normal_source: NormalSource = "numpy"
    value_units: tuple[str, ...] = ()

    @property
    def layout(self) -> Layout:
        shape = self.gaussian.shape
        axis_names = ["time"] if len(shape) == 1 else ["x", "y", "z"]
        axes = [
            Axis(name, size, start + step * np.arange(size), units=self._place_units(self.units))
            for name, size, start, step in zip(axis_names, shape, self._origin, self.gaussian.spacing, strict=False)
        ]
        if len(self.names) > 1:
            axes.append(Axis("component", len(self.names), labels=self.names))
        return Layout(tuple(axes)).with_value_units(self.value_units or self._measured_units)

    @property
    def block_size(self) -> int:
        return max(1, _BLOCK_VALUES // self.gaussian.working_values)

    @property
    def truncation_bound(self) -> float:
        """At no lag does the truncated series miss an entry of the correlation matrix by more than this."""
        return max((float(series.remainder().max()) for series in self.series), default=0.0)

    @property
    def sampler(self) -> GridSampler:
        return self.gaussian

    def values_of(self, scores: np.ndarray, tick: Tick) -> np.ndarray:
        values = self._map_scores(scores, tick)
        return values if len(self.names) > 1 else values[..., 0]

    def unconditional_statistics(self, rows: Block, block: int) -> dict[str, ArrayLike]:
        if self._season_checks:
            return self._season_checks.statistics(self._with_component_axis(rows.values))
        return self._checks.statistics(self._without_trend(rows.values), block)

    def unconditional_checks(self, evidence: Evidence) -> list[Check]:
        if self._season_checks:
            return self._season_checks.checks(evidence, self.findings)
        return self._checks.checks(evidence)

    def unconditional_figures(self, evidence: Evidence | None) -> dict[str, Any]:
        figures = {
            "converged": self.converged,
            "error_percent": self.error_percent,
            "solver": self.solver,
            "iterations": self.iterations,
            "components": list(self.names),
            "padded_shape": list(self.gaussian.padded_shape),
            "truncation_bound": self.truncation_bound,
        }
        if self.series:
            figures["order"] = self.series[0].order
        if self.rational is not None:
            figures["rational_parameters"] = self.rational.tolist()
        if evidence is not None and "realizations" in evidence.sums:
            figures["sampled_error_percent"] = self._checks.sampled_error_percent(evidence.sums)
        return figures

    def unconditional_summary(self, evidence: Evidence | None) -> list[str]:
        solver = f" after {self.iterations} iterations of the {self.solver} solver"
        ending = "" if self.converged else " It had not converged: raise max_iterations."
        lines = [
            f"{len(self.names)} component(s) on {shape_text(self.gaussian.shape)} points, {self.gaussian.description}.",
            f"Error {self.error_percent:.2f}%{solver if isinstance(self.gaussian, FftSampler) else ''}.{ending}",
        ]
        if self.series:
            lines.append(
                f"The Hermite series of order {self.series[0].order} misses no correlation by more than "
                f"{self.truncation_bound:.2g}."
            )
        return lines

    def unconditional_plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]:
        from hpcstoch.methods.field.plots import PlottedField, plots
        from hpcstoch.methods.field.season_plots import season_plots

        field = PlottedField(
            names=self._plotted_names(self.names),
            value_units=self.layout.value_units,
            spacing=self.gaussian.spacing,
            origin=self._origin,
            units=self._place_units(self.units),
            marginals=self.marginals,
            plan=self.probe,
            trend=self.trend,
        )
        if self.seasons:
            return season_plots(field, self.seasons, self._with_component_axis(first))
        return plots(field, self._with_component_axis(first), self._checks.sampled_correlations(evidence.sums))

    @property
    def _origin(self) -> tuple[float, ...]:
        """Only a trend or measurements tie a stationary field to a place."""
        if self.conditioning:
            return tuple(self.conditioning.origin.tolist())
        return self.trend.origin if self.trend else (0.0,) * len(self.gaussian.shape)

    @cached_property
    def _checks(self) -> FieldChecks:
        return FieldChecks(
            plan=self.probe,
            marginals=self.marginals,
            joint=self.joint,
            fit_checks=self.findings,
            block_size=self.block_size,
            by_series=self.sampling == "series",
            truncation_bound=self.truncation_bound,
        )

    @cached_property
    def _season_checks(self) -> SeasonChecks | None:
        return SeasonChecks(self.seasons, self.names) if self.seasons else None

    def _map_scores(self, scores: np.ndarray, tick: Tick) -> np.ndarray:
        """(..., fields) to (..., components). May overwrite ``scores``."""
        if self.seasons:
            return self.seasons.translate(scores)
        if self.trend and self.trend.changes_shape:
            return self.trend.translate(scores)
        values = self._stationary_values(scores, tick)
        return self.trend.added_to(values, self.marginals) if self.trend else values

    def _stationary_values(self, scores: np.ndarray, tick: Tick) -> np.ndarray:
        if self.joint is None and self.sampling == "exact":
            return self.marginals.translate(scores, overwrite=True)
        by_point = scores.reshape(-1, self.gaussian.fields)
        values = np.empty((len(by_point), len(self.names)))
        for start, stop in tiles(0, len(by_point), _POINTS_PER_STEP):
            tick()
            values[start:stop] = self._map_points(np.ascontiguousarray(by_point[start:stop].T)).T
        return values.reshape(*scores.shape[:-1], len(self.names))

    def _map_points(self, scores: np.ndarray) -> np.ndarray:
        """(fields, points) to (components, points), by the joint law or by the series."""
        if self.joint is None:
            return np.vstack([series(row[None]) for series, row in zip(self.series, scores, strict=True)])
        if self.sampling == "exact":
            return self.joint(scores)
        return self.series[0](scores)

    def _without_trend(self, values: np.ndarray) -> np.ndarray:
        """Realizations as the checks take them: stationary, and with an axis for the components."""
        values = self._with_component_axis(values)
        return self.trend.removed_from(values, self.marginals) if self.trend else values

    def _with_component_axis(self, values: np.ndarray) -> np.ndarray:
        """Realizations with a last axis for the components, even if there is only one."""
        return values.reshape(len(values), *self.gaussian.shape, len(self.names))
