"""The statistics of some columns given others, from the law of each column and the ranks that join them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcstoch.methods.optimize.bandwidth import WIDEST
from hpcstoch.methods.optimize.column_law import ColumnLaw, LocalLaw, MixedLaw, WeightedRows
from hpcstoch.methods.optimize.regression import log_kernel, normalized, silverman_bandwidth
from hpcstoch.methods.optimize.scatter import Source, nearby_weights
from hpcstoch.methods.optimize.stream_keys import StreamKey
from hpcstoch.methods.plom.columns import Column
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team

_TILE_WEIGHTS = 2**20  # kernel weights that are held at once
_LARGEST_TILE = 32  # query points, so that ranks have tiles to share


@dataclass(frozen=True, repr=False)
class Conditional:
    """The statistics of some columns at each query point, in the columns' units. ``conditional`` returns it.

    Attributes
    ----------
    columns : tuple of str
        The names of the columns that are described.
    mean, std : ndarray
        The conditional means and standard deviations, (points, columns). They and the quantiles are NaN for a
        category of three labels or more.
    standard_error : ndarray
        Of the means, (points, columns). It comes from the original rows alone.
    quantiles : ndarray
        (points, levels, columns).
    exceedance : ndarray
        The probabilities of exceeding the thresholds, (points, thresholds), in the order given.
    samples : ndarray
        (points, samples, columns). A category holds the numbers of its labels.
    outside : ndarray of bool
        (points,): True where there are no data, so that the figures are extrapolations.
    estimators : tuple of str
        Of each column's mean: "constant", "linear" or "quadratic" for a local polynomial, "gaussian-process" or
        "logistic".
    bandwidths : ndarray
        Of each column's mean, (columns, given), in standard deviations.
    uses_plom : tuple of bool
        Whether each column's mean rests on PLoM rows, or on the data alone.
    probabilities : dict
        For each category among the columns, by name, the probabilities (points,) of its labels, by label.
    """

    columns: tuple[str, ...]
    mean: NDArray[np.float64]
    standard_error: NDArray[np.float64]
    std: NDArray[np.float64]
    quantiles: NDArray[np.float64]
    exceedance: NDArray[np.float64]
    samples: NDArray[np.float64]
    outside: NDArray[np.bool_]
    estimators: tuple[str, ...]
    bandwidths: NDArray[np.float64]
    uses_plom: tuple[bool, ...] = ()
    probabilities: dict[str, dict[str, NDArray[np.float64]]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Conditional: {len(self.mean):,} points x {len(self.columns):,} columns>"


@dataclass(frozen=True)
class Wanted:
    """What to compute beside the moments."""

    levels: np.ndarray  # of the quantiles
    thresholds: Sequence[tuple[int, float]]  # (column of the table, value)
    samples: int
    seed: int


class _Answer(NamedTuple):
    """The statistics of one column, with the query points on axis 0."""

    moments: np.ndarray  # (points, 2): the mean and the standard deviation
    quantiles: np.ndarray
    exceedance: np.ndarray  # for its own thresholds
    probabilities: np.ndarray  # of its labels
    samples: np.ndarray
    standard_error: np.ndarray
    estimator: str
    bandwidth: np.ndarray
    uses_plom: bool


class Description:
    """What is ``wanted`` at ``points`` (points, given), from ``source``. ``kinds`` describe the table's columns.

    A sample takes the ranks of its columns from one nearby row, and its values from each column's own law.
    """

    def __init__(
        self,
        source: Source,
        kinds: Sequence[Column],
        points: np.ndarray,
        wanted: Wanted,
        progress: Callable[[str], None],
    ) -> None:
        self._progress = progress
        self._source = source
        self._kinds = kinds
        self._wanted = wanted
        self._queries = source.inputs.standard(points)
        self._study = source.study(lambda rows: rows[:, :1])
        smoothing = source.smoothing
        self._weighs_rows = not smoothing.cross_validated and smoothing.degree == 0
        self._rows = np.vstack(source.sets) if self._weighs_rows and source.sets else source.table
        self._points = source.inputs.standard(self._rows[:, source.given])
        if self._weighs_rows:
            runs = self._study.runs(source.sets or [source.table])
            self._bandwidth = self._study.prescribed(smoothing, runs)[0].bandwidth
        else:
            self._bandwidth = np.full(len(source.inputs), silverman_bandwidth(*self._points.shape))

    def of(self, columns: Sequence[int]) -> Conditional:
        """Collective. Ranks take a column each if there are enough, and else share the work of each."""
        team = self._source.team
        if len(columns) >= team.size:
            answers = team.map(lambda place: self._answer(columns[place], Team()), len(columns))
        else:
            answers = [self._answer(column, team) for column in columns]
        kinds = [self._kinds[column] for column in columns]
        asked = np.array([column for column, _ in self._wanted.thresholds], int)
        exceedance = np.empty((len(self._queries), len(asked)))
        for column, answer in zip(columns, answers, strict=True):
            exceedance[:, asked == column] = answer.exceedance
        return Conditional(
            columns=tuple(kind.name for kind in kinds),
            mean=np.column_stack([answer.moments[:, 0] for answer in answers]),
            standard_error=np.column_stack([answer.standard_error for answer in answers]),
            std=np.column_stack([answer.moments[:, 1] for answer in answers]),
            quantiles=np.stack([answer.quantiles for answer in answers], axis=-1),
            exceedance=exceedance,
            samples=np.stack([answer.samples for answer in answers], axis=-1),
            outside=self._study.support.outside(self._queries, team),
            estimators=tuple(answer.estimator for answer in answers),
            bandwidths=np.array([self._source.inputs.by_column(answer.bandwidth) for answer in answers]),
            uses_plom=tuple(answer.uses_plom for answer in answers),
            probabilities={
                kind.name: dict(zip(kind.labels, answer.probabilities.T, strict=True))
                for kind, answer in zip(kinds, answers, strict=True)
                if kind.labels
            },
        )

    def _law(self, column: int, team: Team) -> ColumnLaw:
        source = replace(self._source, team=team)
        if self._weighs_rows:
            return WeightedRows(source, column, self._rows, self._points)
        random = stream(self._wanted.seed, Purpose.RESAMPLE, StreamKey.TIE, column)
        return MixedLaw(source, column, self._kinds[column], random)

    def _answer(self, column: int, team: Team) -> _Answer:
        wanted = self._wanted
        queries = self._queries
        name = self._kinds[column].name
        self._progress(f"Choosing estimators for '{name}'")
        law = self._law(column, team)
        parameters = law.parameters(queries)
        rising = np.argsort(law.positions, kind="stable")
        thresholds = [value for own, value in wanted.thresholds if own == column]
        labels = len(self._kinds[column].labels)

        def describe(start: int, stop: int) -> list[np.ndarray]:
            self._progress(f"'{name}' at point {start + 1:,} of {len(queries):,}")
            rows = []
            for index, local in enumerate(law.laws(queries[start:stop], parameters[start:stop]), start):
                samples = local.quantiles(self._sample_levels(index, rising)) if wanted.samples else np.empty(0)
                rows.append(np.concatenate([*_statistics(local, wanted.levels, thresholds, labels), samples]))
            return rows

        sizes = [2, len(wanted.levels), len(thresholds), labels, wanted.samples]
        tile = min(max(_TILE_WEIGHTS // len(self._rows), 1), _LARGEST_TILE)
        table = team.rows(describe, np.empty((len(queries), sum(sizes))), tile)
        moments, quantiles, exceedance, probabilities, samples = np.hsplit(table, np.cumsum(sizes)[:-1])
        self._progress(f"Standard errors of '{name}'")
        errors = law.standard_errors(queries, parameters)
        if labels > 2:
            for amounts in (moments, quantiles, errors):
                amounts[:] = np.nan
        means = law.means
        return _Answer(
            moments=moments,
            quantiles=quantiles,
            exceedance=exceedance,
            probabilities=probabilities,
            samples=samples,
            standard_error=errors,
            estimator=means.estimator.estimator if means else "constant",
            bandwidth=means.estimator.bandwidth if means else np.full(queries.shape[1], WIDEST),
            uses_plom=bool(means and means.uses_plom),
        )

    def _sample_levels(self, index: int, rising: np.ndarray) -> np.ndarray:
        """Uniform numbers for the samples at one query: the weighted ranks of rows that all columns pick alike."""
        query = self._queries[index : index + 1]
        if self._weighs_rows:
            weights = normalized(log_kernel(query, self._points, self._bandwidth))[0][0]
        else:
            weights = nearby_weights(query, self._points, self._bandwidth)[0]
        random = stream(self._wanted.seed, Purpose.RESAMPLE, StreamKey.SAMPLE, index)
        picks = LocalLaw(np.arange(len(weights)), weights).quantiles(random.random(self._wanted.samples))
        up_to = np.empty(len(weights))
        up_to[rising] = np.cumsum(weights[rising])
        return (up_to[picks] - weights[picks] * random.random(len(picks))) / up_to.max()


def _statistics(law: LocalLaw, levels: np.ndarray, thresholds: Sequence[float], labels: int) -> list[np.ndarray]:
    """The moments, the quantiles, the chance above each threshold and that of each label."""
    values = law.values
    weights = law.weights
    mean = np.clip(weights @ values, values[0], values[-1])
    deviation = np.sqrt(weights @ (values - mean) ** 2)
    above = np.minimum([weights @ (values > threshold) / weights.sum() for threshold in thresholds], 1.0)
    of_labels = np.bincount(values.astype(int), weights, labels) if labels else np.empty(0)
    return [np.array([mean, deviation]), law.quantiles(levels), above, of_labels]
