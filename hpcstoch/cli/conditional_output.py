"""The answers of ``hpcstoch conditional``, on the screen and in files."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcstoch.io.exports.csv_writer import write_csv
from hpcstoch.methods.optimize.distribution import Conditional
from hpcstoch.methods.optimize.named_values import points_of
from hpcstoch.methods.optimize.points import Points
from hpcstoch.methods.optimize.summary import aligned
from hpcstoch.methods.plom.model import PlomModel

_SHOWN_POINTS = 20


def samples_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}-samples.csv")


@dataclass(frozen=True)
class _Table:
    """A result with the labels under which it is shown or written."""

    result: Conditional
    titles: dict[str, list[str]]  # text that came with the points
    given: list[str]  # the names of the given columns
    points: np.ndarray  # (points, given)
    labels: dict[str, tuple[str, ...]]  # of each column that has any, by name
    amounts: list[str]  # the described columns that have a mean
    statistics: list[str]  # "mean", "standard error" and so on
    values: np.ndarray  # (points, amounts, statistics)
    events: list[str]  # one for each threshold, and for each label of a described column
    chances: np.ndarray  # (points, events)

    def cells(self, names: Sequence[str], rows: np.ndarray) -> list[list[Any]]:
        """``rows`` of the columns ``names``, with labels in place of their numbers."""
        labels = [self.labels.get(name) for name in names]
        return [
            [own[int(value)] if own else value for own, value in zip(labels, row, strict=True)] for row in rows.tolist()
        ]

    def block(self, point: int, names: Sequence[str], rows: np.ndarray) -> np.ndarray | list[list[Any]]:
        """``rows`` of the columns ``names``, each after the titles and the values of one point."""
        numbers = np.hstack([np.tile(self.points[point], (len(rows), 1)), rows])
        if not self.texts:
            return numbers
        titles = [cells[point] for cells in self.titles.values()]
        return [[*titles, *row] for row in self.cells([*self.given, *names], numbers)]

    @cached_property
    def texts(self) -> list[str]:
        return [text for texts in (*self.titles.values(), *self.labels.values()) for text in texts]


def deliver(result: Conditional, points: Points, plom: PlomModel, arguments: argparse.Namespace) -> None:
    """Show the statistics, or write them and the samples."""
    labels = {column.name: column.labels for column in plom.columns if column.labels}
    has_mean = ~np.isnan(result.mean[0])
    moments = np.stack([result.mean, result.standard_error, result.std], axis=1)
    of_labels = {
        f"P({name} = {label})": chances for name, own in result.probabilities.items() for label, chances in own.items()
    }
    table = _Table(
        result=result,
        titles=points.titles,
        given=list(points.given),
        points=points_of(points.given, [labels.get(name, ()) for name in points.given], "given"),
        labels=labels,
        amounts=[name for name, own in zip(result.columns, has_mean, strict=True) if own],
        statistics=["mean", "standard error", "std", *(f"{100 * level:g}%" for level in arguments.quantiles)],
        values=np.hstack([moments, result.quantiles]).swapaxes(1, 2)[:, has_mean],
        events=[*(f"P({name} > {value:g})" for name, value in arguments.exceed), *of_labels],
        chances=np.column_stack([result.exceedance, *of_labels.values()]),
    )
    if arguments.output is None:
        _show(table)
    else:
        _write_statistics(table, arguments.output)
    if arguments.samples:
        _write_samples(table, samples_path(arguments.output))
    for line in _methods(result):
        print(line)
    for warning in _fractional_counts(table, plom):
        print(f"warning: {warning}")
    if result.outside.any():
        print(
            f"warning: {result.outside.sum():,} of {len(table.points):,} points lie outside the data, first point "
            f"{result.outside.argmax() + 1}. Their figures are extrapolations."
        )


def _fractional_counts(table: _Table, plom: PlomModel) -> Iterator[str]:
    """A sentence for each column of whole numbers that is given a fraction."""
    counts = {column.name for column in plom.columns if column.kind == "count"}
    for name, values in zip(table.given, table.points.T, strict=True):
        fractions = values[values != values.round()]
        if name in counts and len(fractions):
            yield (
                f"'{name}' is given as {fractions[0]:g}, but the data have only whole numbers there. "
                "The figures are interpolated between those."
            )


def _methods(result: Conditional) -> Iterator[str]:
    """How the mean of each column was estimated."""
    for place, (column, estimator) in enumerate(zip(result.columns, result.estimators, strict=True)):
        widths = ", ".join(f"{width:.2g}" for width in result.bandwidths[place])
        ways = {"gaussian-process": f"Gaussian process, lengths {widths}", "logistic": "logistic regression"}
        way = ways.get(estimator, f"local {estimator}, bandwidths {widths}")
        yield f"{column}: {way}, on {'PLoM rows' if result.uses_plom[place] else 'the data alone'}"


def _write_statistics(table: _Table, path: Path) -> None:
    described = [f"{column} {statistic}" for column in table.amounts for statistic in table.statistics]
    names = [*described, *table.events, "outside"]
    rows = np.column_stack([table.values.reshape(len(table.points), -1), table.chances, table.result.outside])
    blocks = (table.block(point, [""] * len(names), row[None]) for point, row in enumerate(rows))
    whole = blocks if table.texts else [np.hstack([table.points, rows])]
    write_csv(path, [*table.titles, *table.given, *names], whole, table.texts)
    print(f"Wrote {len(rows):,} rows to {path}.")


def _write_samples(table: _Table, path: Path) -> None:
    result = table.result
    blocks = (table.block(point, result.columns, rows) for point, rows in enumerate(result.samples))
    write_csv(path, [*table.titles, *table.given, *result.columns], blocks, table.texts)
    print(f"Wrote {result.samples.shape[1]:,} samples at each point to {path}.")


def _show(table: _Table) -> None:
    for index, point in enumerate(table.cells(table.given, table.points[:_SHOWN_POINTS])):
        shown = [value if isinstance(value, str) else f"{value:g}" for value in point]
        place = ", ".join(f"{name} = {value}" for name, value in zip(table.given, shown, strict=True))
        title = "".join(f"{cells[index]}: " for cells in table.titles.values())
        warning = " (OUTSIDE THE DATA)" if table.result.outside[index] else ""
        print(f"{title}Given {place}{warning}")
        rows = [["", *table.statistics]]
        for name, values in zip(table.amounts, table.values[index], strict=True):
            rows.append([name, *(f"{value:.5g}" for value in values)])
        for line in aligned(rows) if table.amounts else ():
            print(f"  {line}")
        for event, chance in zip(table.events, table.chances[index], strict=True):
            print(f"  {event} = {chance:.3g}")
    if len(table.points) > _SHOWN_POINTS:
        print(f"{len(table.points) - _SHOWN_POINTS:,} more points are not shown. Write them all with -o OUT.csv.")
