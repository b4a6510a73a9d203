"""Plots of a field: its law, its correlation and spectrum, and what its realizations look like."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft, special

from hpcstoch.core.maps import COLOURED_RANGE, draw_grid, map_panels
from hpcstoch.core.plotting import FITTED, SAMPLED, TARGET, legend_below, line_label, panels, plain, with_units
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.methods.field.check_plan import CHECKED_COMPONENTS, CheckPlan
from hpcstoch.methods.field.checks import SampledCorrelation
from hpcstoch.methods.field.trend import Trend

# How much fits in a figure that can still be read.
_MOST_MATRIX_COMPONENTS = 3  # in the correlations, the spectra and the images
_MOST_COMPONENTS = 4  # in the scatter plots and the paths
_SCATTER_POINTS = 4000
_TITLE_NAME_LENGTH = 22

#: A path shows so many times the lag at which its correlation falls to this level, within these numbers of steps.
_PATH_RANGES = 30
_PATH_RANGE_LEVEL = 0.3
_LEAST_PATH_STEPS = 500
_MOST_PATH_STEPS = 5000
#: The window of a spectrum is measured in the same way. It must be long enough to resolve the peak.
_WINDOW_RANGES = 8
_WINDOW_RANGE_LEVEL = 0.1
_LEAST_WINDOW_STEPS = 256
_MOST_WINDOW_STEPS = 1 << 14
#: About so many values make a smooth spectrum.
_SPECTRUM_VALUES = 1 << 21

_MINUTE = 60
_HOUR = 3600
_DAY = 86400


@dataclass(frozen=True)
class PlottedField:
    """What the plots need to know of a field."""

    names: tuple[str, ...]  # of the components
    value_units: tuple[str, ...]  # likewise
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    units: str  # of the spacing
    marginals: Marginals
    plan: CheckPlan
    trend: Trend | None = None  # which the paths and the images show, and the other plots leave out

    def label(self, component: int) -> str:
        return with_units(self.names[component], self.value_units[component])

    def readable_spacing(self) -> tuple[np.ndarray, str]:
        """The grid spacing and its units, in hours or days where seconds would be unwieldy."""
        spacing = np.array(self.spacing)
        if self.units == "s" and spacing[0] >= _HOUR:
            return spacing / _DAY, "days"
        if self.units == "s" and spacing[0] >= _MINUTE:
            return spacing / _HOUR, "hours"
        return spacing, self.units


class _Panel(NamedTuple):
    """Shows entry (i, j) of a matrix along one axis of the grid."""

    axes: Axes
    along: int
    i: int
    j: int


def plots(
    field: PlottedField, first: np.ndarray, sampled: list[SampledCorrelation] | None
) -> Iterator[tuple[str, Figure]]:
    """``first`` is (realizations, *shape, components), and ``sampled`` has the correlation along each axis."""
    stationary = field.trend.removed_from(first, field.marginals) if field.trend else first
    points = field.plan.counted_points(stationary).reshape(-1, len(field.names))
    yield "marginals", _marginals(field, points)
    if len(field.names) > 1:
        stride = max(1, len(points) // _SCATTER_POINTS)
        yield "joint", _scatter(field, points[::stride])
    yield "correlation", _correlation(field, sampled)
    yield "spectrum", _spectrum(field, stationary)
    if len(field.spacing) == 1:
        yield "paths", _paths(field, first)
    else:
        yield "realizations", _images(field, first)


def _marginals(field: PlottedField, points: np.ndarray) -> Figure:
    count = min(len(field.names), CHECKED_COMPONENTS)
    figure, axes = panels(
        count, "Marginal laws, without the trend" if field.trend else "Marginal laws", columns=4 if count > 9 else 3
    )
    scores = np.linspace(-3.5, 3.5, 141)
    marked_scores = scores[::4]
    levels = special.ndtr(marked_scores)
    expected_beyond = np.minimum(levels, 1 - levels) * len(points)
    is_seen = expected_beyond >= 0.5
    for k, axis in enumerate(axes):
        axis.plot(scores, field.marginals[[k]].translate(scores), color=TARGET, label="target")
        quantiles = np.quantile(points[:, k], levels[is_seen])
        axis.plot(marked_scores[is_seen], quantiles, "o", color=SAMPLED, ms=3.5, label="sampled")
        axis.set(xlabel="standard normal quantile", ylabel=f"quantile of {field.label(k)}")
    legend_below(figure)
    return figure


def _scatter(field: PlottedField, points: np.ndarray) -> Figure:
    from scipy.stats import kendalltau

    count = min(len(field.names), _MOST_COMPONENTS)
    pairs = [(i, j) for i in range(count) for j in range(i)]
    figure, axes = panels(len(pairs), "Joint law of the samples", size=(4.0, 4.2))
    for axis, (i, j) in zip(axes, pairs, strict=True):
        axis.plot(points[:, j], points[:, i], ".", color=SAMPLED, ms=2, alpha=0.6)
        axis.set(xlabel=field.label(j), ylabel=field.label(i), box_aspect=1)
        if len(points) > 1:
            axis.set_title(f"Kendall's tau {kendalltau(points[:, j], points[:, i]).statistic:.3f}")
    return figure


def _entry_panels(field: PlottedField, title: str, entries: list[tuple[int, int]]) -> tuple[Figure, list[_Panel]]:
    """A panel for each matrix entry and axis of the grid."""
    dimension = len(field.spacing)
    cells = [(along, i, j) for i, j in entries for along in range(dimension)]
    columns = dimension if dimension > 1 else _MOST_MATRIX_COMPONENTS
    figure, axes = panels(len(cells), title, columns=columns)
    entry_panels = [_Panel(axis, *cell) for axis, cell in zip(axes, cells, strict=True)]
    for panel in entry_panels:
        heading = plain(field.names[panel.i], _TITLE_NAME_LENGTH)
        if panel.j != panel.i:
            heading += f" and {plain(field.names[panel.j], _TITLE_NAME_LENGTH)}"
        if dimension > 1:
            heading += f", along {'xyz'[panel.along]}"
        panel.axes.set_title(heading, fontsize="medium")
    return figure, entry_panels


def _correlation(field: PlottedField, sampled: list[SampledCorrelation] | None) -> Figure:
    count = min(len(field.names), _MOST_MATRIX_COMPONENTS)
    title = "Correlation" if count == 1 else "Correlation of the first named at t + lag with the second at t"
    figure, entry_panels = _entry_panels(field, title, [(i, j) for i in range(count) for j in range(i, count)])
    spacing, units = field.readable_spacing()
    for panel in entry_panels:
        line = field.plan.lines[panel.along]
        checked_lags = field.plan.lags[panel.along]
        all_lags = np.arange(checked_lags[-1] + 1)
        distances = _signed_lags(panel, all_lags) * spacing[panel.along]
        panel.axes.plot(distances, _entry(panel, line.target[all_lags]), color=TARGET, label="target")
        panel.axes.plot(distances, _entry(panel, line.fitted[all_lags]), "--", color=FITTED, label="model")
        if sampled is not None:
            panel.axes.errorbar(
                _signed_lags(panel, checked_lags) * spacing[panel.along],
                _entry(panel, sampled[panel.along].value),
                yerr=2 * _entry(panel, sampled[panel.along].standard_error),
                fmt="o",
                ms=3,
                color=SAMPLED,
                label="sampled, 2 standard errors",
            )
        panel.axes.set(xlabel=with_units("lag", units), ylabel="correlation")
        panel.axes.update_datalim([(0, -0.05), (0, 0.1)])  # so that noise about zero is not magnified
    legend_below(figure)
    return figure


def _signed_lags(panel: _Panel, lags: np.ndarray) -> np.ndarray:
    """A cross-correlation need not be even, so it is also shown at the negative lags."""
    if panel.i == panel.j:
        return lags
    return np.append(-lags[:0:-1], lags)


def _entry(panel: _Panel, matrices: np.ndarray) -> np.ndarray:
    """The panel's entry at its ``_signed_lags``, from the matrices at the lags from 0 on."""
    ahead = matrices[:, panel.i, panel.j]
    if panel.i == panel.j:
        return ahead
    behind = matrices[:0:-1, panel.j, panel.i]
    return np.append(behind, ahead)


def _spectrum(field: PlottedField, first: np.ndarray) -> Figure:
    """Welch's estimate along each axis, beside what the same window makes of the target and of the model."""
    entries = [(k, k) for k in range(min(len(field.names), _MOST_MATRIX_COMPONENTS))]
    figure, entry_panels = _entry_panels(field, "One-sided spectrum, smoothed by a Hann window", entries)
    spacing, grid_units = field.readable_spacing()
    per = {"days": "day", "hours": "hour", "months": "month", "years": "year", "": "unit"}.get(grid_units, grid_units)
    units = "Hz" if grid_units == "s" else f"cycles per {per}"
    for axis, along, k, _ in entry_panels:
        line = field.plan.lines[along]
        step = spacing[along]
        wanted_size = np.clip(_WINDOW_RANGES * line.range(_WINDOW_RANGE_LEVEL), _LEAST_WINDOW_STEPS, _MOST_WINDOW_STEPS)
        size = min(field.plan.shape[along], int(wanted_size))
        window = np.hanning(size + 2)[1:-1]
        window /= np.linalg.norm(window)
        frequency = fft.rfftfreq(size, step)[1:]

        sampled = _mean_periodogram(np.moveaxis(first[..., k], along + 1, -1), field.plan.mean[k], window)
        axis.loglog(frequency, 2 * step * sampled, color=SAMPLED, lw=2.5, alpha=0.6, label="sampled")
        scale = 2 * step * field.plan.std[k] ** 2
        target = scale * _expected_periodogram(line.target[:, k, k], window)
        fitted = scale * _expected_periodogram(line.fitted[:, k, k], window)
        axis.loglog(frequency, target, "-", color=TARGET, lw=1.2, label="target")
        axis.loglog(frequency, fitted, "--", color=FITTED, lw=1.2, label="model")
        axis.set(xlabel=f"frequency ({plain(units)})", ylabel=_density_label(field.value_units[k]))
    legend_below(figure)
    return figure


def _density_label(units: str) -> str:
    variance = f"variance, in ({plain(units)})\N{SUPERSCRIPT TWO}," if units else "variance"
    return f"{variance} per unit of frequency"


def _mean_periodogram(values: np.ndarray, mean: float, window: np.ndarray) -> np.ndarray:
    """At the positive frequencies, over segments of the last axis of ``values``."""
    size = len(window)
    usable = values.shape[-1] // size * size
    segments = values[..., :usable].reshape(-1, size)
    stride = max(1, segments.size // _SPECTRUM_VALUES)
    transforms = fft.rfft((segments[::stride] - mean) * window)
    return (np.abs(transforms) ** 2).mean(axis=0)[1:]


def _expected_periodogram(correlation: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The mean of ``_mean_periodogram`` for a variance of 1, or NaN where a logarithmic axis could not show it."""
    size = len(window)
    lags = min(size, len(correlation))
    window_correlation = fft.irfft(np.abs(fft.rfft(window, 2 * size)) ** 2)
    expected = 2 * fft.rfft(correlation[:lags] * window_correlation[:lags], size).real - correlation[0]
    return np.where(expected > 0, expected, np.nan)[1:]


def _paths(field: PlottedField, first: np.ndarray) -> Figure:
    title = "Two realizations" if len(first) > 1 else "A realization"
    figure, axes = panels(min(len(field.names), _MOST_COMPONENTS), title, columns=1, size=(9, 2.2))
    correlation_range = field.plan.lines[0].range(_PATH_RANGE_LEVEL)
    wanted_steps = np.clip(_PATH_RANGES * correlation_range, _LEAST_PATH_STEPS, _MOST_PATH_STEPS)
    steps = first.shape[1] if field.trend else min(first.shape[1], int(wanted_steps))
    spacing, units = field.readable_spacing()
    time = spacing[0] * (field.origin[0] / field.spacing[0] + np.arange(steps))
    for k, axis in enumerate(axes):
        for path, color in zip(first, (SAMPLED, FITTED), strict=False):
            axis.plot(time, path[:steps, k], color=color, lw=0.8)
        axis.set(ylabel=field.label(k))
    axes[-1].set(xlabel=line_label(units))
    return figure


def _images(field: PlottedField, first: np.ndarray) -> Figure:
    """Of two realizations of a plane, or of two sections through one realization of a volume."""
    if len(field.spacing) == 2:
        title = "Realizations"
        views = [((0, 1), plane) for plane in first[:2]]
    else:
        title = "A realization, in the middle planes of z and of y"
        volume = first[0]
        views = [((0, 1), volume[:, :, volume.shape[2] // 2]), ((0, 2), volume[:, volume.shape[1] // 2])]
    count = min(len(field.names), _MOST_MATRIX_COMPONENTS)
    cells = [(k, *view) for k in range(count) for view in views]
    lines = [
        start + step * np.arange(size)
        for start, step, size in zip(field.origin, field.spacing, first.shape[1:], strict=False)
    ]
    figure, axes = map_panels(len(cells), title, (np.ptp(lines[0]), np.ptp(lines[1])), columns=2)
    lasts_across = any(line.range(_PATH_RANGE_LEVEL) >= len(line.target) for line in field.plan.lines)
    for axis, (k, along, plane) in zip(axes, cells, strict=True):
        low, high = field.marginals.quantiles[k, [1, -2]]  # so that rare extremes do not take up the colours
        if field.trend or lasts_across:  # One realization then does not span the law.
            low, high = np.quantile(np.concatenate([each[..., k].ravel() for _, each in views]), COLOURED_RANGE)
        own_lines = [lines[index] for index in along]
        names = ["xyz"[index] for index in along]
        image = draw_grid(axis, own_lines, plane[..., k], names, field.units, vmin=low, vmax=high)
        figure.colorbar(image, ax=axis, label=field.label(k), extend="both")
    return figure
