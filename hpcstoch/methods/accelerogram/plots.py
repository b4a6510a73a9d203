"""The spectrum and the envelope against their targets, and time histories."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcstoch.core.plotting import SAMPLED, TARGET, legend_below, panels
from hpcstoch.methods.accelerogram.measures import integrate
from hpcstoch.methods.accelerogram.target import MotionTarget, Spectrum

_SHOWN_SPECTRA = 10
_SHOWN_HISTORIES = 3
_ACCELERATION = "m/s\N{SUPERSCRIPT TWO}"
_SINGLE = "0.72"  # the grey of single records


def plots(
    target: MotionTarget, records: np.ndarray, stated: Spectrum, mean_spectrum: np.ndarray, deviation: np.ndarray
) -> Iterator[tuple[str, Figure]]:
    """``records`` are the first samples. ``mean_spectrum``, at the ``stated`` periods, and ``deviation`` are of all."""
    title = f"Response spectrum at {100 * target.damping:g}% damping, and envelope"
    figure, (left, right) = panels(2, title, size=(5.5, 4))
    _draw_spectra(left, target, records[:_SHOWN_SPECTRA], stated, mean_spectrum)
    _draw_envelope(right, target, records[0], deviation)
    legend_below(figure)
    yield "targets", figure
    yield "histories", _histories(target, records[:_SHOWN_HISTORIES])


def _draw_spectra(
    axes: Axes, target: MotionTarget, records: np.ndarray, stated: Spectrum, mean_spectrum: np.ndarray
) -> None:
    shown = stated.periods > 0
    periods = stated.periods[shown]
    single_lines = axes.plot(periods, target.oscillators(periods).spectra(records).T, color=_SINGLE, linewidth=0.7)
    single_lines[0].set_label("single records")
    axes.plot(periods, mean_spectrum[shown], color=SAMPLED, linewidth=2.5, label="all samples")
    axes.plot(periods, stated.values[shown], "--", color=TARGET, label="target")
    if periods[0] < target.periods[0] or periods[-1] > target.periods[-1]:
        axes.axvspan(target.periods[0], target.periods[-1], color="0.95", zorder=0, label="controlled periods")
    axes.set(xscale="log", xlabel="period (s)", ylabel=f"pseudo-acceleration ({_ACCELERATION})", ylim=(0, None))
    axes.set_title("mean spectrum")


def _draw_envelope(axes: Axes, target: MotionTarget, record: np.ndarray, deviation: np.ndarray) -> None:
    axes.plot(target.times, record, color=_SINGLE, linewidth=0.7)
    for sign in (1, -1):
        axes.plot(target.times, sign * deviation, color=SAMPLED)
        axes.plot(target.times, sign * target.deviation, "--", color=TARGET)
    axes.set(title="standard deviation, and a record", xlabel="time (s)", ylabel=f"acceleration ({_ACCELERATION})")


def _histories(target: MotionTarget, records: np.ndarray) -> Figure:
    """A column for each record, with its acceleration, velocity and displacement."""
    velocities = integrate(records, target.time_step)
    rows = {
        f"acceleration ({_ACCELERATION})": records,
        "velocity (m/s)": velocities,
        "displacement (m)": integrate(velocities, target.time_step),
    }
    columns = len(records)
    figure, panes = panels(len(rows) * columns, "The first records", columns=columns, size=(4.2, 2.3))
    for row, (label, histories) in enumerate(rows.items()):
        for column, history in enumerate(histories):
            axes = panes[row * columns + column]
            axes.plot(target.times, history, color=SAMPLED, linewidth=0.7)
            axes.set(xlabel="time (s)", ylabel=label)
    return figure
