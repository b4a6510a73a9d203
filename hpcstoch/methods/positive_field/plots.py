"""A positive field's realizations, moments and most variable marginal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcstoch.core.maps import Map
from hpcstoch.core.plotting import FITTED, SAMPLED, TARGET, legend_below, panels, with_units
from hpcstoch.entropy.checks import FeatureMeans
from hpcstoch.entropy.law import Law
from hpcstoch.entropy.plots import convergence
from hpcstoch.io.meshes.mesh import Mesh
from hpcstoch.io.meshes.names import PointNames

_SHOWN_REALIZATIONS = 5
_HEADROOM = 1.3  # above the target


@dataclass(frozen=True)
class FieldMoments:
    """Each has one value for each point."""

    target_mean: np.ndarray
    sampled_mean: np.ndarray
    target_deviation: np.ndarray
    kept_deviation: np.ndarray  # that of the terms of the expansion
    sampled_deviation: np.ndarray


def plots(
    *,
    points: np.ndarray,
    mesh: Mesh | None,
    units: str,
    value_units: str,
    moments: FieldMoments,
    samples: np.ndarray,
    law: Law,
    sampled: FeatureMeans,
) -> Iterator[tuple[str, Figure]]:
    """``samples`` is (realizations, points), and ``units`` are those of the ``points``."""
    figure, (realizations, means, deviations, marginal) = panels(4, "The positive field", columns=2, size=(5, 3.4))
    _draw_realizations(figure, realizations, points, mesh, units, value_units, samples)
    _draw_moments(means, deviations, points, units, value_units, moments)
    widest = np.argmax(moments.kept_deviation / moments.target_mean)
    marginal.hist(samples[:, widest], bins=50, density=True, color=SAMPLED)
    name = PointNames(mesh).point(int(widest))
    label = f"{with_units('value', value_units)} at {name}, the most variable"
    marginal.set(xlabel=label, ylabel="probability density", xlim=(0, None))
    legend_below(figure)
    yield "field", figure
    yield "convergence", convergence(law, sampled.mean, sampled.error)


def _draw_realizations(
    figure: Figure, axes: Axes, points: np.ndarray, mesh: Mesh | None, units: str, value_units: str, samples: np.ndarray
) -> None:
    x = points[:, 0]
    if points.shape[1] == 1:
        order = np.argsort(x)
        axes.plot(x[order], samples[:_SHOWN_REALIZATIONS, order].T, linewidth=0.9)
        axes.set(
            xlabel=with_units("x", units), ylabel=with_units("the first realizations", value_units), ylim=(0, None)
        )
    else:
        image = Map(points, mesh, units=units).draw(axes, samples[0])
        figure.colorbar(image, ax=axes, label=with_units("the first realization", value_units))


def _draw_moments(
    means: Axes, deviations: Axes, points: np.ndarray, units: str, value_units: str, moments: FieldMoments
) -> None:
    """Against x on a line, and otherwise against the number of the point."""
    if points.shape[1] == 1:
        label = with_units("x", units)
        order = np.argsort(points[:, 0])
        places = points[order, 0]
    else:
        label = "point"
        order = np.arange(len(points))
        places = order

    means.plot(places, moments.sampled_mean[order], color=SAMPLED, label="samples")
    means.plot(places, moments.target_mean[order], "--", color=TARGET, label="target")
    means.set(xlabel=label, ylabel=with_units("mean", value_units), ylim=(0, _HEADROOM * moments.target_mean.max()))

    deviations.plot(places, moments.kept_deviation[order], color=FITTED, linewidth=3, label="kept by the expansion")
    deviations.plot(places, moments.sampled_deviation[order], color=SAMPLED, label="samples")
    deviations.plot(places, moments.target_deviation[order], "--", color=TARGET, label="target")
    deviations.set(
        xlabel=label,
        ylabel=with_units("standard deviation", value_units),
        ylim=(0, _HEADROOM * moments.target_deviation.max()),
    )
