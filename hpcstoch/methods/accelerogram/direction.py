"""The horizontal or the vertical part of a model: its share of the sums, checks, figures and plots."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.checks import Check
from hpcstoch.core.model import Block, Evidence
from hpcstoch.methods.accelerogram.checks import MotionChecks
from hpcstoch.methods.accelerogram.component import Component
from hpcstoch.methods.accelerogram.measures import MEASURES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Direction:
    """Two horizontal components have one law, so their records are judged together."""

    component: Component
    columns: range  # its components, on the last axis of the samples
    prefix: str  # of the names of its sums, checks and plots

    def records(self, samples: np.ndarray) -> np.ndarray:
        """(records, points): those of this direction, motion by motion."""
        if samples.ndim == 2:
            return samples
        return samples[:, :, self.columns].transpose(0, 2, 1).reshape(-1, samples.shape[1])

    def statistics(self, samples: np.ndarray, block: int) -> dict[str, ArrayLike]:
        records = self.records(samples)
        sums = self._checks.statistics(records)
        if chains := self.component.chains:
            sums |= chains.statistics(Block(records), block)
        return {self.prefix + name: term for name, term in sums.items()}

    def checks(self, evidence: Evidence) -> list[Check]:
        own = self._own(evidence)
        checks = self._checks.checks(own)
        if chains := self.component.chains:
            checks += chains.checks(own)
        return [replace(check, name=self.prefix + check.name) for check in checks]

    def figures(self, evidence: Evidence | None) -> dict[str, Any]:
        target = self.component.target
        own = evidence and self._own(evidence)
        chains = self.component.chains
        figures: dict[str, Any] = chains.figures(own) if chains else {"converged": True}
        figures["periods"] = target.periods
        figures["envelope_scale"] = target.deviation.max()
        if own is not None:
            checks = self._checks
            for measure, mean, deviation in zip(MEASURES, *checks.measures(own), strict=True):
                figures[measure.key] = {"mean": mean, "standard_deviation": deviation, "units": measure.units}
            controlled = checks.probes.controlled
            figures["spectrum_error_percent"] = 100 * np.abs(checks.spectrum_errors(own)[controlled]).max()
            figures["scatter"] = checks.scatters(own)[controlled | checks.probes.between].max()
            figures["envelope_error_percent"] = 100 * checks.envelope_error(own)
        return figures

    def summary(self, evidence: Evidence | None) -> list[str]:
        target = self.component.target
        own = evidence and self._own(evidence)
        lines = self.component.chains.summary(own) if self.component.chains else []
        if matching := self.component.matching:
            lines.append(f"Each record is matched at {len(matching.kept)} periods.")
        peak = "" if target.peak is None else " and the peak acceleration"
        lines.append(
            f"{len(target.periods)} periods from {target.periods[0]:.3g} to {target.periods[-1]:.3g} s{peak}; "
            f"step {target.time_step:g} s; the envelope peaks at {target.deviation.max():.3g} m/s^2."
        )
        if own is not None:
            parts = [
                f"{measure.label} {mean:.3g} ({deviation:.2g}) {measure.units}"
                for measure, mean, deviation in zip(MEASURES, *self._checks.measures(own), strict=True)
            ]
            lines.append(f"Mean (deviation): {', '.join(parts)}.")
        return [f"Vertical: {line}" for line in lines] if self.prefix else lines

    def plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]:
        from hpcstoch.methods.accelerogram.plots import plots

        own = self._own(evidence)
        checks = self._checks
        records = self.records(first)
        stated = checks.probes.spectrum
        mean_spectrum = (1 + checks.spectrum_errors(own)) * stated.values
        figures = plots(self.component.target, records, stated, mean_spectrum, checks.deviation(own))
        chains = self.component.chains
        for name, figure in itertools.chain(figures, chains.plots(own, records) if chains else ()):
            if self.prefix:
                figure.suptitle(f"{figure.get_suptitle()} ({self.prefix.rstrip('_')})")
            yield self.prefix + name, figure

    @cached_property
    def _checks(self) -> MotionChecks:
        target = self.component.target
        law = self.component.law
        matching = self.component.matching
        if matching is not None:
            return MotionChecks(target, matching.scatter, np.full(len(target.periods), matching.scatter))
        assert law is not None
        return MotionChecks(target, None, law.deviation[-len(target.periods) :])

    def _own(self, evidence: Evidence) -> Evidence:
        sums = {
            name.removeprefix(self.prefix): term for name, term in evidence.sums.items() if name.startswith(self.prefix)
        }
        return Evidence(evidence.count * len(self.columns), sums)
