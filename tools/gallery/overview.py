"""The README's figure: three examples side by side."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure, SubFigure
from PIL import Image

from hpcstoch.core.maps import Map
from hpcstoch.core.plotting import FITTED, SAMPLED, TARGET
from hpcstoch.core.ticks import plain_logarithms
from hpcstoch.io.accelerograms import acceleration_in_g
from tools.gallery.examples import ROOT, result_of
from tools.gallery.pictures import image_of

OVERVIEW = ROOT / "docs/overview.png"
EXAMPLES = ("slope", "site-motions", "helix")

_DOTS_PER_INCH = 130
_STYLE: Any = {
    "font.size": 11.5,
    "figure.titlesize": 14,
    "figure.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_SUITE = 11  # records
_NEW_ROWS = 8000


def write_overview() -> None:
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(14, 4.7), layout="constrained")
        parts: Any = figure.subfigures(1, 3, width_ratios=(6.3, 4.2, 3.5), wspace=0.03)
        for draw, part, name in zip((_slope, _motions, _helix), parts, EXAMPLES, strict=True):
            draw(part, result_of(name))
        image = image_of(figure, _DOTS_PER_INCH)
    image.quantize(method=Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE).save(OVERVIEW, optimize=True)


def _slope(part: SubFigure, result: Any) -> None:
    part.suptitle("Soil on your mesh, true to the boreholes")
    model = result.model
    boreholes = model.conditioning.measurements
    realizations = result.read(0, 3)
    low, high = np.quantile(realizations, [0.01, 0.99])
    panes = part.subplots(len(realizations), sharex=True)
    for axes, strength in zip(panes, realizations, strict=True):
        drawn = Map(model.points, model.mesh).draw(axes, strength, vmin=low, vmax=high)
        axes.scatter(*boreholes.places.T, s=24, c=boreholes.value, edgecolors="white", vmin=low, vmax=high)
        axes.set(xlabel="", ylabel="level (m)")
        axes.margins(0)
    for index, axes in enumerate(panes):
        axes.text(1, 0.8, f"realization {index + 1} of {result.count:,}", ha="right", transform=axes.transAxes)
    panes[-1].set_xlabel("chainage (m)")
    part.colorbar(drawn, ax=panes, label="strength (kPa)", shrink=0.8, pad=0.03)


def _motions(part: SubFigure, result: Any) -> None:
    part.suptitle("Records for a design spectrum")
    target = result.model.directions[0].component.target
    in_g = acceleration_in_g(result.model.layout.units)
    records = result.read(0, _SUITE) * in_g
    of_time, of_period = part.subplots(2, height_ratios=(1, 2.6))
    of_time.plot(target.times, records[0], color=SAMPLED, linewidth=0.5)
    of_time.text(1, 0.75, f"one record, {target.times[-1]:.0f} s", ha="right", transform=of_time.transAxes)
    of_time.set_axis_off()
    periods = np.geomspace(target.periods[0], target.periods[-1], 200)
    spectra = of_period.plot(periods, target.oscillators(periods).spectra(records).T, color=SAMPLED, lw=0.7, alpha=0.55)
    spectra[0].set_label(f"{_SUITE} records")
    of_period.plot(target.periods, target.spectrum * in_g, color=TARGET, linewidth=2, label="target")
    of_period.set(xscale="log", xlabel="period (s)", ylabel="spectral acceleration (g)", ylim=(0, None))
    plain_logarithms(of_period.xaxis)
    of_period.legend(loc="lower left")


def _helix(part: SubFigure, result: Any) -> None:
    part.suptitle("New rows from a small table")
    data = result.model.data
    axes: Any = part.add_subplot(projection="3d")
    axes.plot(*result.read(0, _NEW_ROWS).T, ".", color=SAMPLED, ms=4, alpha=0.5, mew=0, label=f"{_NEW_ROWS:,} new")
    axes.plot(*data.T, ".", color=FITTED, ms=4, mew=0, label=f"{len(data)} given")
    for dots in axes.lines:
        dots.set(clip_on=False, in_layout=False)
    axes.view_init(elev=27, azim=-100)
    axes.set_box_aspect((1, 1, 1.5), zoom=1.45)
    axes.set_axis_off()
    part.legend(loc="outside lower center", ncols=2, markerscale=3, handletextpad=0)
