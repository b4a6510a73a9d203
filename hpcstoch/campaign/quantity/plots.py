"""The distribution of the quantity, and how its mean settles as realizations are added."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcstoch.campaign.quantity.statistics import CONFIDENCE, Sample, estimate_means
from hpcstoch.core.plotting import FITTED, SAMPLED, TARGET, legend_below, panels, plain

_MOST_OUTPUTS = 6
_MOST_BINS = 60
_CURVE_POINTS = 400
_MEANS = 60  # along the curve of the mean
_FIRST_MEAN = 5  # realizations; the interval of fewer would set the scale of the plot


def plots(sample: Sample, labels: list[str], exceedance: dict[str, Any] | None) -> Iterator[tuple[str, Figure]]:
    """Of the first outputs, those with thresholds before the others. ``sample.values`` is an array."""
    with_thresholds = set(exceedance["output"]) if exceedance else set()
    columns = sorted(range(len(labels)), key=lambda column: labels[column] not in with_thresholds)[:_MOST_OUTPUTS]
    table = sample.values.reshape(len(sample.values), -1)[:, columns]
    shown = [labels[column] for column in columns]
    yield "quantity-distribution", _distribution(table, shown, exceedance)
    yield "quantity-convergence", _convergence(replace(sample, values=table), shown)


def _distribution(table: np.ndarray, labels: list[str], exceedance: dict[str, Any] | None) -> Figure:
    figure, axes = panels(2 * len(labels), "Distribution of the quantity", columns=2)
    for column, label in enumerate(labels):
        density, tail = axes[2 * column : 2 * column + 2]
        density.set(xlabel=plain(label), ylabel="realizations")
        tail.set(xlabel=plain(label), ylabel="probability of exceedance")
        ordered = np.sort(table[np.isfinite(table[:, column]), column])
        if not len(ordered):
            continue
        density.hist(ordered, _bin_edges(ordered), color=SAMPLED)
        ranks = np.unique(np.geomspace(1, len(ordered), _CURVE_POINTS).round().astype(int))
        ranks = np.union1d(ranks, len(ordered) + 1 - ranks)  # counted from the largest value, and dense at both ends
        tail.step(ordered[-ranks], ranks / len(ordered), where="post", color=SAMPLED)
        tail.set_yscale("log")
        if exceedance:
            _mark_thresholds(density, tail, label, exceedance)
    legend_below(figure)
    return figure


def _bin_edges(ordered: np.ndarray) -> np.ndarray:
    bins = int(min(_MOST_BINS, np.sqrt(len(ordered)) + 1))
    edges = np.unique(np.linspace(ordered[0], ordered[-1], bins + 1))
    if len(edges) > 1:
        return edges
    return edges + np.array([-1, 1]) * (abs(edges[0]) or 1) / _MOST_BINS


def _mark_thresholds(density: Any, tail: Any, label: str, exceedance: dict[str, Any]) -> None:
    pairs = [index for index, output in enumerate(exceedance["output"]) if output == label]
    for index in pairs:
        threshold = exceedance["threshold"][index]
        density.axvline(threshold, color=TARGET, linestyle="--", linewidth=1)
        tail.axvline(threshold, color=TARGET, linestyle="--", linewidth=1, label="threshold")
        legend = f"{CONFIDENCE:.0%} interval of the probability"
        tail.plot([threshold] * 2, exceedance["interval"][index], color=FITTED, linewidth=4, label=legend)


def _convergence(sample: Sample, labels: list[str]) -> Figure:
    total = len(sample.values)
    counts = np.unique(np.geomspace(min(_FIRST_MEAN, total), total, _MEANS).round().astype(int))
    estimates = []
    for count in counts:
        failed = sample.failed[sample.failed < sample.first + count]
        estimates.append(estimate_means(replace(sample, values=sample.values[:count], failed=failed), lambda x: x))
    means = np.array([estimate.mean for estimate in estimates])
    with np.errstate(invalid="ignore"):
        low, high = np.stack([estimate.interval for estimate in estimates], axis=1)
    figure, axes = panels(len(labels), f"Convergence of the mean, with its {CONFIDENCE:.0%} interval")
    for column, (panel, label) in enumerate(zip(axes, labels, strict=True)):
        panel.fill_between(counts, low[:, column], high[:, column], color=SAMPLED, alpha=0.2)
        panel.plot(counts, means[:, column], color=SAMPLED)
        panel.set(xlabel="realizations", ylabel=f"mean of {plain(label)}", xscale="log")
        if not np.isfinite(means[-1, column]):
            panel.set_title("no mean, since some values are not finite")
    return figure
