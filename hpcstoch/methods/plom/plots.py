"""Plots of the samples against the data, and of the basis."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from hpcstoch.core.plotting import FITTED, SAMPLED, TARGET, legend_below, panels, plain, whole_numbers, with_units
from hpcstoch.methods.plom.basis import REDUCTION_TOLERANCE, Basis
from hpcstoch.methods.plom.comparison import Comparison
from hpcstoch.methods.plom.marginals import has_long_tail
from hpcstoch.methods.plom.neighbours import spread_over

# More rows than these would cost time and change nothing that the eye can see.
_MOST_ROWS = 200_000
_MOST_DOTS = 8000
_MOST_DISTANCES = 2000
# The most columns that stay legible in each figure.
_MARGINAL_COLUMNS = 12
_PAIR_COLUMNS = 5
_CORRELATION_COLUMNS = 40
_MOST_LABELS = 8
_BINS = 30
_SHOWN_RANGE = (0.02, 0.98)  # the quantiles between which a column with a long tail is shown


@dataclass(frozen=True)
class _Table:
    data: np.ndarray
    names: Sequence[str]
    units: Sequence[str]
    comparison: Comparison

    def title(self, text: str, shown: np.ndarray) -> str:
        if len(shown) == len(self.names):
            return text
        return f"{text} ({len(shown)} of {len(self.names)} columns)"

    def mark(self, axis: Axis, column: int) -> None:
        """Name the axis of a column, and the labels of a category along it."""
        axis.set_label_text(with_units(self.names[column], self.units[column]))
        if labels := self.comparison.columns[column].labels:
            shown = spread_over(len(labels), _MOST_LABELS)
            axis.set_ticks(shown, [plain(labels[index], 12) for index in shown], fontsize="small")


def plots(
    comparison: Comparison, samples: np.ndarray, *, units: Sequence[str], basis: Basis | None
) -> Iterator[tuple[str, Figure]]:
    """Named figures of ``samples`` (rows, columns) against the data."""
    table = _Table(comparison.data, [column.name for column in comparison.columns], units, comparison)
    samples = samples[:_MOST_ROWS]
    varying = comparison.varying

    def shown(most: int) -> np.ndarray:
        return varying[spread_over(len(varying), most)]

    yield "marginals", _marginals(table, samples, shown(_MARGINAL_COLUMNS))
    if len(varying) > 1:
        numbers = np.array([column for column in varying.tolist() if _has_many_values(comparison, column)])
        paired = numbers if len(numbers) > 1 else varying  # the dots of a few levels would hide each other
        yield "pairs", _pairs(table, samples, paired[spread_over(len(paired), _PAIR_COLUMNS)])
        if len(samples) > 2:
            yield "correlations", _correlations(table, samples, shown(_CORRELATION_COLUMNS))
    yield "distances", _distances(table, samples)
    if basis is not None:
        yield "basis", _basis(basis)


def _has_many_values(comparison: Comparison, column: int) -> bool:
    return not comparison.columns[column].labels and len(np.unique(comparison.data[:, column])) > _MOST_LABELS


def _marginals(table: _Table, samples: np.ndarray, columns: np.ndarray) -> Figure:
    figure, axes = panels(len(columns), table.title("Marginal distributions", columns), size=(4.0, 2.6))
    for axis, column in zip(axes, columns, strict=True):
        data = table.data[:, column]
        drawn = samples[:, column]
        edges = np.linspace(min(data.min(), drawn.min()), max(data.max(), drawn.max()), _BINS + 1)
        low, high = np.quantile(data, _SHOWN_RANGE)
        if labels := table.comparison.columns[column].labels:
            edges = np.arange(len(labels) + 1) - 0.5
        elif edges[-1] - edges[0] <= 2 * _BINS and (drawn == drawn.round()).all():
            edges = np.arange(np.floor(edges[0]), edges[-1] + 2) - 0.5  # a bar for each whole number
        elif has_long_tail(data) and 0 < high - low < np.ptp(data) / 2:
            edges = np.linspace(low, high, _BINS + 1)
            axis.set_title(f"middle {np.ptp(_SHOWN_RANGE):.0%} of the data", fontsize=8)
        axis.hist(drawn, edges, density=True, color=SAMPLED, alpha=0.6, label="samples")
        axis.hist(data, edges, density=True, color=TARGET, histtype="step", label="data")
        axis.set(ylabel="share of rows" if labels else "probability density")
        table.mark(axis.xaxis, column)
    legend_below(figure)
    return figure


def _pairs(table: _Table, samples: np.ndarray, columns: np.ndarray) -> Figure:
    pairs = list(itertools.combinations(columns, 2))
    size = (7.0, 6.0) if len(pairs) == 1 else (3.2, 3.0)
    figure, axes = panels(
        len(pairs), table.title("Pairs of columns", columns), columns=5 if len(pairs) > 6 else 3, size=size
    )
    data = table.data[spread_over(len(table.data), _MOST_DOTS // 8)]
    for axis, (x, y) in zip(axes, pairs, strict=True):
        axis.plot(*samples[:_MOST_DOTS, [x, y]].T, ".", color=SAMPLED, markersize=2, alpha=0.4, label="samples")
        axis.plot(*data[:, [x, y]].T, ".", color=TARGET, markersize=2.5, label="data")
        table.mark(axis.xaxis, x)
        table.mark(axis.yaxis, y)
    legend_below(figure, markerscale=5)
    return figure


def _correlations(table: _Table, samples: np.ndarray, columns: np.ndarray) -> Figure:
    figure, axes = panels(2, table.title("Correlations", columns), size=(6.0, 5.2))
    labels = [plain(table.names[column], 18) for column in columns]
    font_size = 7 if len(columns) > _CORRELATION_COLUMNS / 2 else 10
    places = np.searchsorted(table.comparison.varying, columns)
    with np.errstate(invalid="ignore", divide="ignore"):  # a few samples may agree in a column
        data = np.corrcoef(table.comparison.standardized(table.data)[:, places].T)
        drawn = np.corrcoef(table.comparison.standardized(samples)[:, places].T)
    largest_miss = np.nan_to_num(np.abs(drawn - data)).max()
    contents = [("data", data, 1), (f"samples minus data: at most {largest_miss:.3f}", drawn - data, 0.2)]
    for axis, (title, matrix, largest) in zip(axes, contents, strict=True):
        image = axis.imshow(matrix, cmap="RdBu_r", vmin=-largest, vmax=largest, aspect="auto")
        axis.set_title(title)
        axis.set_xticks(range(len(labels)), labels, rotation=90, fontsize=font_size)
        axis.set_yticks(range(len(labels)), labels, fontsize=font_size)
        figure.colorbar(image, ax=axis, label="correlation", shrink=0.8)
    return figure


def _distances(table: _Table, samples: np.ndarray) -> Figure:
    figure, (axis,) = panels(1, "Distance to the nearest data row", size=(6.0, 3.8))
    axis.ecdf(table.comparison.distances(samples[:_MOST_DISTANCES]), color=SAMPLED, label="from a sample")
    axis.ecdf(table.comparison.held_out_distances, color=TARGET, label="from a held-out data row")
    axis.set(xlabel="distance in normal scores", ylabel="share of rows nearer than this", xlim=(0, None))
    legend_below(figure)
    return figure


def _basis(basis: Basis) -> Figure:
    figure, (spectrum, errors) = panels(
        2, f"The modes that span the data's manifold, with plom.epsilon = {basis.epsilon:.4g}"
    )
    numbers = np.arange(len(basis.eigenvalues)) + 1
    kept = basis.modes
    values = basis.eigenvalues.clip(1e-16)
    spectrum.semilogy(numbers[:kept], values[:kept], "o", color=FITTED, label="kept")
    spectrum.semilogy(numbers[kept:], values[kept:], "x", color=TARGET, label="first left out")
    spectrum.set(xlabel="mode", ylabel="eigenvalue")
    errors.semilogy(numbers[:kept], basis.reduction_errors.clip(1e-16), "o-", color=FITTED)
    errors.axhline(REDUCTION_TOLERANCE, color=TARGET, linestyle="--", label="tolerance")
    errors.set(xlabel="modes kept", ylabel="relative error of the covariance")
    for axis in (spectrum, errors):
        whole_numbers(axis)
    legend_below(figure)
    return figure
