"""Plots of look-alikes with seasons or a trend, beside their records."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcstoch.core.plotting import FITTED, SAMPLED, TARGET, legend_below, line_label, panels, with_units
from hpcstoch.inputs.records.seasons import Partition, Seasons, sums_by_part
from hpcstoch.methods.field.plots import PlottedField

_SHOWN_COMPONENTS = 3
_ZEROS = "share of zeros"
_LEVELS = np.linspace(0.001, 0.999, 200)


def season_plots(field: PlottedField, seasons: Seasons, first: np.ndarray) -> Iterator[tuple[str, Figure]]:
    """``first`` holds some realizations: (rows, steps, components)."""
    shown = [field.label(k) for k in range(min(len(field.names), _SHOWN_COMPONENTS))]
    yield "realizations", _realizations(field, seasons, shown, first[0])
    for index, partition in enumerate(seasons.partitions):
        yield "seasons" if index == 0 else f"seasons-{index + 1}", _by_part(field, seasons, partition, shown, first)
    yield "marginals", _quantiles(seasons, shown, first)


def _realizations(field: PlottedField, seasons: Seasons, names: list[str], look_alike: np.ndarray) -> Figure:
    figure, axes = panels(2 * len(names), "The records and a look-alike", columns=2, size=(6.5, 2.6))
    (step,), units = field.readable_spacing()

    def draw(axis: Axes, values: np.ndarray, **style: Any) -> None:
        shown = values[: len(seasons.records)]
        axis.plot(step * np.arange(len(shown)), shown, **style)

    for index, name in enumerate(names):
        left, right = axes[2 * index : 2 * index + 2]
        right.sharey(left)
        draw(left, seasons.records[:, index], color=TARGET, linewidth=0.4, label="records")
        draw(right, look_alike[:, index], color=SAMPLED, linewidth=0.4, label="look-alike")
        for axis in (left, right):
            draw(axis, seasons.laws[index].mean, color=FITTED, label="fitted mean")
            axis.set(xlabel=line_label(units), ylabel=name)
    legend_below(figure)
    return figure


def _by_part(
    field: PlottedField, seasons: Seasons, partition: Partition, names: list[str], first: np.ndarray
) -> Figure:
    count = len(partition.counts)
    parts = partition.parts(first.shape[1])
    sizes = np.bincount(parts, minlength=count).astype(float)
    sizes[sizes == 0] = np.nan
    (step,), units = field.readable_spacing()
    middles = (np.arange(count) + 0.5) * step * partition.period / count

    def average(values: np.ndarray) -> np.ndarray:
        return sums_by_part(values.mean(axis=0), parts, count) / sizes[:, None]

    values = first[..., : len(names)]
    mean = average(values)
    measures = {
        "mean": (partition.mean, mean),
        "standard deviation": (partition.std, np.sqrt(average((values - mean[parts]) ** 2))),
    }
    if any(law.zeros is not None for law in seasons.laws[: len(names)]):
        measures[_ZEROS] = (partition.zeros, average(values == 0))
    figure, axes = panels(len(names) * len(measures), f"Along {partition.label}", columns=len(measures))
    for index, name in enumerate(names):
        seen = partition.counts[:, index] > 0
        for axis, (measure, (observed, sampled)) in zip(axes[index * len(measures) :], measures.items(), strict=False):
            if measure == _ZEROS and seasons.laws[index].zeros is None:  # its zeros are values like any other
                axis.remove()
                continue
            axis.plot(middles[seen], observed[seen, index], "o", color=TARGET, label="records")
            axis.plot(middles, sampled[:, index], color=SAMPLED, label="look-alikes")
            axis.set(xlabel=with_units("from the start", units), ylabel=measure, title=name)
    legend_below(figure)
    return figure


def _quantiles(seasons: Seasons, names: list[str], first: np.ndarray) -> Figure:
    figure, axes = panels(len(names), "Quantiles over all seasons, from 0.1% to 99.9%")
    steps = min(len(seasons.records), first.shape[1])
    for index, (axis, name) in enumerate(zip(axes, names, strict=True)):
        seen = np.flatnonzero(~np.isnan(seasons.records[:steps, index]))
        if len(seen):
            observed = np.quantile(seasons.records[seen, index], _LEVELS)
            axis.plot(observed, observed, color=TARGET, linewidth=0.8)
            axis.plot(observed, np.quantile(first[:, seen, index], _LEVELS), ".", color=SAMPLED)
        axis.set(xlabel="records", ylabel="look-alikes", title=name)
    return figure
