"""Figures of a fitted translation process and its samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from hpcstoch.core.maps import COLOURED_RANGE, Map
from hpcstoch.core.plotting import (
    FITTED,
    SAMPLED,
    TARGET,
    legend_below,
    line_label,
    panels,
    plain,
    whole_numbers,
    with_units,
)
from hpcstoch.gaussian.distortion.hermite import Distortion
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.inputs.marginals.quantile_maps import QuantileMaps
from hpcstoch.io.layout import Layout
from hpcstoch.io.meshes.names import PointNames
from hpcstoch.methods.itam.diagnostics import CheckedPoints, Compatibility

_PLOT_TOLERANCE = 1e-3  # of a correlation: less than the width of a line
_SHOWN_PATHS = 5
_SHOWN_FIELDS = 3
_SHOWN_COMPONENTS = 4
_PAIR_LENGTH = 70  # characters


@dataclass(frozen=True)
class _Values:
    """Where each value of a realization lies, and what the plots call it."""

    places: np.ndarray  # (values, dimensions)
    units: str  # of the places
    along_time: bool  # whether there is one value at each of some rising times
    names: PointNames
    labels: list[str]  # of the components, with their units

    @property
    def measure(self) -> str:
        return "correlation" if self.names.components else "covariance"


class _Covariances(NamedTuple):
    """Between the checked points. Those of several components are standardized, as their units differ."""

    target: np.ndarray
    fitted: np.ndarray
    sampled: np.ndarray


def plots(
    *,
    points: np.ndarray,
    layout: Layout,
    names: tuple[str, ...],
    marginals: Marginals,
    checked: CheckedPoints,
    compatibility: Compatibility,
    solver: str,
    history: np.ndarray,
    sampled_correlation: np.ndarray,
    first: np.ndarray,
) -> Iterator[tuple[str, Figure]]:
    """Named figures. ``names`` are those of the components, or one for a scalar.

    ``first`` holds the first realizations, and ``sampled_correlation`` is that of all, at the checked points.
    """
    components = layout.axes[-1].labels or ()
    by_components = np.argsort(checked.points % len(names), kind="stable")
    shown = checked.points[by_components]
    std = np.ones(len(shown)) if components else marginals.std[shown]
    matrices = (checked.target, checked.fitted, sampled_correlation)
    covariances = _Covariances(*(each[np.ix_(by_components, by_components)] * np.outer(std, std) for each in matrices))
    values = _Values(
        places=np.repeat(points, len(names), axis=0),
        units=layout.axes[0].units,
        along_time=layout.axes[0].name == "time" and not components,
        names=PointNames(layout.mesh, components),
        labels=list(map(with_units, names, layout.value_units)),
    )
    yield "covariance", _covariance(values, shown, covariances)
    yield "marginals", _marginals(values, checked.points, marginals, first.reshape(len(first), -1))
    yield "distortion", _distortion(marginals, values.names, compatibility)
    by_component = first.reshape(len(first), len(points), -1)
    for index, label in enumerate(values.labels[:_SHOWN_COMPONENTS]):
        own = by_component[:, :, index]
        if points.shape[1] == 1:
            figure = _paths(points[:, 0], values.units, own, label)
        else:
            figure = _fields(Map(points, layout.mesh, units=values.units), own, label)
        yield f"paths-{index + 1}" if index else "paths", figure
    if len(history) > 1:
        yield "convergence", _convergence(solver, history, compatibility.lower_bound_percent)


def _covariance(values: _Values, checked: np.ndarray, covariances: _Covariances) -> Figure:
    things = "values, in the order of their components" if values.names.components else "points"
    title = f"{values.measure.capitalize()} at {len(checked)} of {len(values.places):,} {things}"
    figure, axes = panels(5, title, size=(4.2, 3.6))
    *matrix_axes, row_axis, cells_axis = axes
    if values.along_time:
        places = values.places[checked, 0]
        label = line_label(values.units)
    else:
        places = np.arange(len(checked))
        label = "checked point"
    largest = np.abs(covariances.target).max()
    for axis, (title, matrix) in zip(matrix_axes, covariances._asdict().items(), strict=True):
        image = axis.pcolormesh(places, places, matrix, cmap="RdBu_r", vmin=-largest, vmax=largest, shading="nearest")
        axis.set(title=title, xlabel=label, ylabel=label)
    figure.colorbar(image, ax=matrix_axes[-1], label=values.measure, extend="both")
    _draw_all_pairs(cells_axis, covariances, values.measure)
    _draw_middle_row(row_axis, values, checked, covariances)
    # The last row of panels has room for the legend.
    figure.legend(*row_axis.get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.78, 0.27), frameon=False)
    return figure


def _draw_middle_row(axis: Axes, values: _Values, checked: np.ndarray, covariances: _Covariances) -> None:
    row = len(checked) // 2
    if values.along_time:
        places = values.places[checked, 0]
        axis.set(title=f"with the value at {places[row]:.4g}", xlabel=line_label(values.units))
        target_style = "-"
        fitted_style = "--"
    else:
        places = np.linalg.norm(values.places[checked] - values.places[checked[row]], axis=1)
        axis.set(title=f"with {plain(values.names.value(checked[row]))}", xlabel=with_units("distance", values.units))
        target_style = "o"
        fitted_style = "x"
    axis.plot(places, covariances.target[row], target_style, color=TARGET, mfc="none", label="target")
    axis.plot(places, covariances.fitted[row], fitted_style, color=FITTED, label="fitted")
    axis.plot(places, covariances.sampled[row], ".", color=SAMPLED, markersize=4, label="sampled")
    axis.set_ylabel(values.measure)


def _draw_all_pairs(axis: Axes, covariances: _Covariances, measure: str) -> None:
    target = covariances.target.ravel()
    axis.plot(target, covariances.sampled.ravel(), ".", color=SAMPLED, markersize=2)
    axis.plot(target, covariances.fitted.ravel(), ".", color=FITTED, markersize=2)
    axis.axline((0, 0), slope=1, color=TARGET, linewidth=0.8)
    axis.set(title="all pairs of points", xlabel=f"target {measure}", ylabel=measure)


def _marginals(values: _Values, checked: np.ndarray, marginals: Marginals, first: np.ndarray) -> Figure:
    components = len(values.labels)
    early_middle_last = [len(checked) // 8, len(checked) // 2, -1]
    shown = np.unique(checked[early_middle_last])
    if components > 1:
        _, first_of_each = np.unique(checked % components, return_index=True)
        shown = checked[first_of_each[:_SHOWN_COMPONENTS]]
    figure, axes = panels(len(shown), f"Marginal distributions, from {len(first):,} samples")
    probabilities = np.linspace(0.002, 0.998, 499)
    for axis, point in zip(axes, shown, strict=True):
        exact = marginals[[point]].translate(ndtri(probabilities))
        sampled = np.quantile(first[:, point], probabilities, method="inverted_cdf")
        axis.plot(sampled, probabilities, color=SAMPLED, linewidth=3.5, alpha=0.6, label="sampled")
        axis.plot(exact, probabilities, color=TARGET, linewidth=1, label="target")
        place = ", ".join(f"{coordinate:.7g}" for coordinate in values.places[point])
        number, component = divmod(point, components)
        title = f"{values.names.point(number)}\nat {place} {plain(values.units)}"
        axis.set(title=title.rstrip(), xlabel=values.labels[component], ylabel="cumulative probability")
    legend_below(figure)
    return figure


def _distortion(marginals: Marginals, names: PointNames, compatibility: Compatibility) -> Figure:
    one, other = compatibility.pair
    maps = QuantileMaps.joined([marginals.maps.only(marginals.law[point]) for point in (one, other)])
    rho = np.linspace(-1, 1, 201)
    xi, _ = Distortion.of(maps, tolerance=_PLOT_TOLERANCE).forward(rho, first=0, second=1)
    title = f"How the marginal laws change the correlation of\n{plain(names.pair(one, other), _PAIR_LENGTH)}"
    figure, (axis,) = panels(1, title, size=(6.0, 3.8))
    axis.axhspan(*compatibility.attainable, color=FITTED, alpha=0.12, label="attainable range")
    axis.plot(rho, rho, ":", color=TARGET, linewidth=0.8, label="no change")
    axis.plot(rho, xi, color=FITTED, label="these marginals")
    axis.axhline(compatibility.wanted, color=TARGET, linestyle="--", label="their target")
    axis.set(xlabel="correlation of the underlying Gaussian values", ylabel="correlation of the samples")
    legend_below(figure)
    return figure


def _paths(times: np.ndarray, units: str, values: np.ndarray, label: str) -> Figure:
    figure, (axis,) = panels(1, "The first realizations", size=(8.0, 3.6))
    order = np.argsort(times)
    axis.plot(times[order], values[:_SHOWN_PATHS, order].T, linewidth=1)
    axis.set(xlabel=line_label(units), ylabel=label)
    return figure


def _fields(picture: Map, values: np.ndarray, label: str) -> Figure:
    shown = values[:_SHOWN_FIELDS]
    figure, axes = picture.panels(len(shown), "The first realizations")
    low, high = np.quantile(shown, COLOURED_RANGE)
    for index, axis in enumerate(axes):
        drawn = picture.draw(axis, shown[index], vmin=low, vmax=high)
        axis.set_title(f"realization {index}")
    figure.colorbar(drawn, ax=axes, label=label, extend="both")
    return figure


def _convergence(solver: str, history: np.ndarray, lower_bound: float) -> Figure:
    figure, (axis,) = panels(1, "Error of the correlation by iteration")
    axis.plot(history, ".-", color=FITTED, label=f"solver: {solver}")
    axis.axhline(lower_bound, color=TARGET, linestyle="--", label="lower bound")
    axis.set(xlabel="iteration", ylabel="error (%)", ylim=(0, max(1.1 * history.max(), 1e-3)))
    whole_numbers(axis)
    legend_below(figure)
    return figure
