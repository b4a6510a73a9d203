"""A measured series, and all that its look-alikes take from it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hpcstoch.errors import Caution, InputError
from hpcstoch.inputs.covariance.matrix_functions import from_lag_table
from hpcstoch.inputs.covariance.stationary import LagTarget
from hpcstoch.inputs.marginals.pointwise import MarginalLaws
from hpcstoch.inputs.marginals.sources import empirical_marginals
from hpcstoch.inputs.records.correlation import first_quiet_lag, lagged_correlation, tapered
from hpcstoch.inputs.records.detection import CALENDAR, SHORTEST_PERIOD, Cycle, Patterns, find_patterns
from hpcstoch.inputs.records.repair import EXACT_LAGS
from hpcstoch.inputs.records.resampled_law import ResampledLaw
from hpcstoch.inputs.records.seasons import SeasonalFit, Seasons, fit_seasons
from hpcstoch.inputs.records.steps import Step
from hpcstoch.parallel.threads import one_thread

_LEAST_OBSERVATIONS = 30  # with fewer, a correlation is uncertain by more than 0.2
# The automatic max_lag is at most this share of the series, where the estimates are still sound, and this many steps.
_STEPS_PER_AUTOMATIC_LAG = 10
_MOST_AUTOMATIC_LAG = 2000
_LEAST_SHARE_OF_A_CYCLE = 0.95  # that the records must cover, for it to be fitted
_MOST_SPANS_OF_A_TREND = 3  # farther out, a fitted trend is mostly the error of its fit


class Request(NamedTuple):
    """What to fit. None is a key that the user has not thought of, so that a pattern left out deserves a note."""

    max_lag: int | None = None
    seasons: bool | Sequence[str | float] | None = None  # True stands for those that are found
    harmonics: int | None = None
    trend: int | None = None  # its degree


@dataclass(frozen=True)
class RecordsTarget(LagTarget):
    """A correlation that is estimated at whole steps, and that need not be valid."""

    table: np.ndarray = field(kw_only=True)  # (lags, components, components); it is zero beyond

    @classmethod
    def of(cls, table: np.ndarray, spacing: float) -> Self:
        function = from_lag_table(np.arange(len(table)) * spacing, table)
        return cls("records", function, (spacing,), table.shape[1], estimated=True, table=table)


class Likeness(NamedTuple):
    """What look-alikes share with their records. With seasons, the first two are those of an average season."""

    marginals: MarginalLaws
    target: RecordsTarget
    seasons: Seasons | None
    notes: list[str]


@dataclass(frozen=True)
class Records:
    """A measured series of one or more components."""

    values: np.ndarray  # (steps, components) at equal steps, with NaN in the gaps
    names: tuple[str, ...]
    request: Request
    step: Step | None = None  # if the records have an axis
    units: tuple[str, ...] = ()  # of the components, if the file has a row of them

    def __post_init__(self) -> None:
        for name, column in zip(self.names, self.values.T, strict=True):
            seen = column[~np.isnan(column)]
            if len(seen) < _LEAST_OBSERVATIONS or np.isinf(seen).any() or np.ptp(seen) == 0:
                raise InputError(
                    f"records: column '{name}' has {len(seen)} values, of which {len(np.unique(seen))} differ. It "
                    f"needs {_LEAST_OBSERVATIONS} or more, finite and not all equal. Choose the columns that have them."
                )
        quarter = len(self.values) // 4
        if self.request.max_lag is not None and not 1 <= self.request.max_lag <= quarter:
            raise InputError(f"records: max_lag must lie between 1 and {quarter}, a quarter of their length.")

    def likeness(self, spacing: float, length: int) -> Likeness:
        """For look-alikes of ``length`` steps."""
        with one_thread():
            fit = self._fit_seasons(length)
            span = len(self.values)
            longest = self.request.max_lag or int(np.clip(span // _STEPS_PER_AUTOMATIC_LAG, 1, _MOST_AUTOMATIC_LAG))
            if fit is None:
                estimate = lagged_correlation(self.values - np.nanmean(self.values, axis=0), 2 * longest + 1)
            else:
                estimate = fit.correlation(2 * longest + 1)
            kept = self.request.max_lag or first_quiet_lag(estimate, span)
            correlation = tapered(estimate, kept)
            seasons = fit.seasons(length, estimate[: min(EXACT_LAGS, kept) + 1], correlation) if fit else None
            notes = [
                f"The records span {span:,} steps, and {np.isnan(self.values).mean():.1%} of their values are missing. "
                f"Their correlation is kept up to max_lag = {kept} steps and tapered to zero at {2 * kept}.",
                *self._notes_on_patterns(seasons, length),
            ]
        if fit is None:
            marginals = empirical_marginals(self.values, "records")
        else:
            marginals = MarginalLaws.joined([empirical_marginals(each, "records") for each in fit.average_seasons])
        return Likeness(marginals, RecordsTarget.of(correlation, spacing), seasons, notes)

    @cached_property
    def _patterns(self) -> Patterns:
        return find_patterns(self.values, self.step.seconds if self.step else None)

    def _fit_seasons(self, length: int) -> SeasonalFit | None:
        asked = self.request.seasons
        cycles = self._patterns.cycles if asked is True else [self._cycle(period) for period in asked or []]
        degree = self.request.trend or 0
        longest = _MOST_SPANS_OF_A_TREND * len(self.values)
        if degree and length > longest:
            raise InputError(
                f"records.trend: a trend is carried on for at most {longest:,} steps, {_MOST_SPANS_OF_A_TREND} times "
                "the length of the records. Shorten grid.shape, or leave the trend out."
            )
        if not cycles and not degree:
            return None
        return fit_seasons(
            self.values, self.names, cycles, harmonics=self.request.harmonics, degree=degree, length=length
        )

    def _cycle(self, period: str | float) -> Cycle:
        if not isinstance(period, str):
            cycle = Cycle(period)
        elif self.step and self.step.seconds:
            cycle = Cycle(CALENDAR[period] / self.step.seconds, period)
        else:
            raise InputError(
                f'records.seasons: "{period}" needs records with dates. Give the period as a number of steps, such as '
                "365.25 for a year of daily values."
            )
        if not SHORTEST_PERIOD <= cycle.period <= len(self.values) / _LEAST_SHARE_OF_A_CYCLE:
            raise InputError(
                f"records.seasons: the period of {cycle.period:.6g} steps must lie between {SHORTEST_PERIOD} and the "
                f"{len(self.values):,} steps of the records."
            )
        return cycle

    def _notes_on_patterns(self, seasons: Seasons | None, length: int) -> list[str]:
        """What was fitted, and what was found and not asked for."""
        notes: list[str] = []
        if seasons is not None:
            notes.append(
                f"The mean, the spread and any share of zeros follow {seasons.description}. Look-alikes begin where "
                "the records do."
            )
            laws = zip(self.names, seasons.laws, strict=True)
            if resampled := [name for name, law in laws if isinstance(law, ResampledLaw)]:
                notes.append(
                    f"Look-alikes of {', '.join(resampled)} take only values that the records have, since those are "
                    "small whole numbers or have an upper bound."
                )
        if self.request.trend and length > len(self.values):
            notes.append(f"The trend goes on for {length - len(self.values):,} steps beyond the end of the records.")
        if self.request.seasons is True and not self._patterns.cycles:
            notes.append(Caution("No cycle stands out in the records, so none is fitted. seasons also takes a period."))

        keys_by_pattern = {}
        if self.request.seasons is None and self._patterns.cycles:
            periods = [cycle.name or cycle.period for cycle in self._patterns.cycles]
            spelled = json.dumps(periods if len(periods) > 1 else periods[0])
            keys_by_pattern[" and ".join(map(str, self._patterns.cycles))] = f"seasons = {spelled}"
        if self.request.trend is None and self._patterns.trend:
            keys_by_pattern["a trend"] = "trend = true"
        if keys_by_pattern:
            notes.append(
                Caution(
                    f"The records have {' and '.join(keys_by_pattern)}, which the look-alikes will lack. To fit and "
                    f"keep that, give records the key(s) {', '.join(keys_by_pattern.values())}; false silences this."
                )
            )
        return notes
