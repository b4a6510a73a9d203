"""Figures of a conditional campaign: its pointwise statistics, and how well its model suits the measurements."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcstoch.core.maps import COLOURED_RANGE, Map, draw_grid, map_panels
from hpcstoch.core.plotting import FITTED, SAMPLED, TARGET, legend_below, line_label, panels, plain, with_units
from hpcstoch.gaussian.conditioning.record import Conditioning
from hpcstoch.gaussian.conditioning.validation import COVERAGE, Variogram
from hpcstoch.inputs.measurements.table import ABOVE, BELOW, Measurements
from hpcstoch.io.layout import Layout
from hpcstoch.io.meshes.mesh import Mesh

_SHOWN_COMPONENTS = 4
_SHOWN_THRESHOLDS = 4
_SHOWN_PATHS = 5
_MARKERS = {0: "o", BELOW: "v", ABOVE: "^"}
_MOST_OUTLINED = 300  # the outlines of more measurements would hide the map
_SECTION_SHARE = 0.05  # of the field's depth: measurements so near a section are shown on it
_SKEWED = 10  # positive values that span more than this factor get logarithmic axes


@dataclass(frozen=True)
class _Component:
    """What is shown of one component. The last axis of each array runs over the places."""

    label: str  # its name and units
    measurements: Measurements
    first: np.ndarray  # the first realizations
    mean: np.ndarray
    std: np.ndarray
    chances: dict[str, np.ndarray]  # of exceeding each threshold, by title


def plots(
    conditioning: Conditioning, layout: Layout, maps: dict[str, np.ndarray], first: np.ndarray
) -> Iterator[tuple[str, Figure]]:
    """``maps`` are those of ``Pointwise``, or none, and ``first`` holds the first realizations."""
    measurements = conditioning.measurements
    count = len(measurements.names)
    labels = list(map(with_units, measurements.names, layout.value_units))
    for number, label in enumerate(labels[:_SHOWN_COMPONENTS] if maps else ()):
        thresholds = maps["thresholds"].reshape(-1, count)[:_SHOWN_THRESHOLDS, number]
        component = _Component(
            label=label,
            measurements=measurements[measurements.component == number],
            first=first.reshape(len(first), -1, count)[:_SHOWN_PATHS, :, number],
            mean=maps["mean"].reshape(-1, count)[:, number],
            std=maps["std"].reshape(-1, count)[:, number],
            chances={
                f"chance of more than {threshold:.6g}": chance.reshape(-1, count)[:, number]
                for threshold, chance in zip(thresholds[~np.isnan(thresholds)], maps["exceedance"], strict=False)
            },
        )
        draw = _along_line if measurements.places.shape[1] == 1 else _on_maps
        yield f"pointwise-{number + 1}" if number else "pointwise", draw(layout, component)
    yield "leave-one-out", _left_out(conditioning, labels)
    if variograms := [each for each in conditioning.variograms if each.component < _SHOWN_COMPONENTS]:
        yield "variogram", _variograms(variograms, measurements.names, layout.axes[0].units)


def _along_line(layout: Layout, component: _Component) -> Figure:
    title = f"{component.label}, given the measurements"
    figure, axes = panels(2 if component.chances else 1, title, columns=1, size=(8.0, 3.0))
    of_values = axes[0]
    places = np.asarray(layout.axes[0].coordinates if layout.points is None else layout.points).ravel()
    order = np.argsort(places)
    places = places[order]
    mean = component.mean[order]
    std = component.std[order]
    paths = of_values.plot(places, component.first[:, order].T, color="0.6", linewidth=0.5)
    paths[0].set_label("realizations")
    of_values.fill_between(places, mean - std, mean + std, color=SAMPLED, alpha=0.25, label="standard deviation")
    of_values.plot(places, mean, color=SAMPLED, label="mean")
    for side, marker in _MARKERS.items():
        own = component.measurements[component.measurements.side == side]
        of_values.plot(own.places[:, 0], own.value, marker, color=TARGET, ms=4, label=None if side else "measured")
    of_values.set_ylabel(component.label)
    for index, (label, chance) in enumerate(component.chances.items()):
        axes[1].plot(places, chance[order], color=f"C{index + 1}", label=label)
        axes[1].set(ylabel="probability", xlim=of_values.get_xlim(), ylim=(-0.02, 1.02))
    axes[-1].set_xlabel(line_label(layout.axes[0].units))
    legend_below(figure)
    return figure


class _GridMap:
    """As ``Map``, for a grid. One in space is cut across y, where most measurements are."""

    def __init__(self, layout: Layout, places: np.ndarray) -> None:
        self._lines: list[Any] = [axis.coordinates for axis in layout.axes[: places.shape[1]]]
        self._units = layout.axes[0].units
        self._section = None
        self.is_shown = np.ones(len(places), bool)
        self._view = ""
        if len(self._lines) == 3:
            across = self._lines[1]
            nearest = np.abs(across - places[:, 1:2]).argmin(axis=1)
            self._section = int(np.bincount(nearest, minlength=1).argmax()) if len(places) else len(across) // 2
            self.is_shown = np.abs(nearest - self._section) <= _SECTION_SHARE * len(across)
            self._view = f", at y = {across[self._section]:.6g}"

    def panels(self, count: int, title: str) -> tuple[Figure, list[Any]]:
        return map_panels(count, title + self._view, (np.ptp(self._lines[0]), np.ptp(self._lines[-1])))

    def project(self, points: np.ndarray) -> np.ndarray:
        return points[:, [0, -1]]

    def draw(self, axis: Axes, values: np.ndarray, **colours: Any) -> Any:
        values = values.reshape(list(map(len, self._lines)))
        plane = values if self._section is None else values[:, self._section]
        names = "xy" if self._section is None else "xz"
        return draw_grid(axis, (self._lines[0], self._lines[-1]), plane, names, self._units, **colours)


def _cut_of_solid(mesh: Mesh | None, places: np.ndarray) -> tuple[float | None, np.ndarray]:
    """The y that has most of the ``places`` within a solid near it, if any, and which to show on that section."""
    everywhere = np.ones(len(places), bool)
    if mesh is None or not any(group.kind.shape.dimension == 3 for group in mesh.groups()):
        return None, everywhere
    across = places[:, 1]
    front, back = mesh.nodes[:, 1].min(), mesh.nodes[:, 1].max()
    within = np.sort(across[(across >= front) & (across <= back)])
    if not len(within):
        return None, everywhere
    reach = _SECTION_SHARE * (back - front)
    near = np.searchsorted(within, within + reach, "right") - np.searchsorted(within, within - reach)
    fullest = within[near == near.max()]
    cut = float(fullest[np.abs(fullest - (front + back) / 2).argmin()])
    return cut, np.abs(across - cut) <= reach


def _on_maps(layout: Layout, component: _Component) -> Figure:
    measurements = component.measurements
    picture: Map | _GridMap
    if layout.points is None:
        picture = _GridMap(layout, measurements.places)
        measurements = measurements[picture.is_shown]
    else:
        cut, is_shown = _cut_of_solid(layout.mesh, measurements.places)
        picture = Map(layout.points, layout.mesh, cut, layout.axes[0].units)
        measurements = measurements[is_shown]
    values = {"a realization": component.first[0], "mean of all realizations": component.mean}
    figure, axes = picture.panels(
        len(values) + 1 + len(component.chances), f"{component.label}, given the measurements"
    )
    dots = picture.project(measurements.places).T
    low, high = np.quantile(list(values.values()), COLOURED_RANGE)
    outline = 0.6 if len(measurements) <= _MOST_OUTLINED else 0.0
    for axis, (title, shown) in zip(axes, values.items(), strict=False):
        figure.colorbar(picture.draw(axis, shown, vmin=low, vmax=high), ax=axis, extend="both")
        axis.scatter(*dots, s=16, c=measurements.value, edgecolors="white", linewidths=outline, vmin=low, vmax=high)
        axis.set_title(f"{title}, and the measurements")
    others: list[tuple[str, np.ndarray, dict[str, Any], str]] = [
        ("standard deviation", component.std, {"cmap": "magma"}, "white"),
        *((title, each, {"cmap": "RdBu_r", "vmin": 0, "vmax": 1}, TARGET) for title, each in component.chances.items()),
    ]
    for axis, (title, shown, colours, dot_colour) in zip(axes[len(values) :], others, strict=True):
        figure.colorbar(picture.draw(axis, shown, **colours), ax=axis)
        axis.plot(*dots, ".", color=dot_colour, markersize=2)
        axis.set_title(title)
    return figure


def _left_out(conditioning: Conditioning, labels: list[str]) -> Figure:
    measurements = conditioning.measurements
    left_out = conditioning.left_out
    shown = np.unique(measurements.component)[:_SHOWN_COMPONENTS]
    figure, axes = panels(len(shown), "Each measurement, predicted from the others", columns=2, size=(4.6, 4.2))
    for axis, number in zip(axes, shown, strict=True):
        own = measurements.component == number
        values = measurements.value[own]
        label = f"{COVERAGE:.0%} interval"
        axis.vlines(values, left_out.lower[own], left_out.upper[own], color=FITTED, alpha=0.4, lw=1, label=label)
        for side, marker in _MARKERS.items():
            chosen = own & (measurements.side == side)
            points = measurements.value[chosen], left_out.median[chosen]
            axis.plot(*points, marker, color=SAMPLED, markersize=3, label=None if side else "median")
        axis.plot(np.sort(values), np.sort(values), color=TARGET, linewidth=0.8)
        if min(values.min(), left_out.lower[own].min()) > 0 and values.max() > _SKEWED * values.min():
            axis.set(xscale="log", yscale="log")
        axis.set(title=labels[number], xlabel="measured", ylabel="predicted")
    legend_below(figure)
    return figure


def _variograms(variograms: list[Variogram], names: tuple[str, ...], units: str) -> Figure:
    columns = max(np.bincount([each.component for each in variograms]))
    figure, axes = panels(len(variograms), "Variograms of the measurements' normal scores", columns)
    for axis, each in zip(axes, variograms, strict=True):
        sizes = 8 + 50 * each.pairs / each.pairs.max()
        axis.scatter(each.distance, each.measured, s=sizes, color=TARGET, label="measured; size by pairs")
        axis.plot(each.distance, each.model, ".-", color=FITTED, label="model, for the same pairs")
        direction = f"along {each.direction}" if each.direction else "all pairs"
        axis.set(title=f"{plain(names[each.component])}, {direction}", ylabel="semivariance")
        axis.set_xlabel(with_units("distance", units))
        axis.set(xlim=(0, 1.05 * each.distance.max()), ylim=(0, 1.1 * max(each.measured.max(), each.model.max())))
    legend_below(figure)
    return figure
