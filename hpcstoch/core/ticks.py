"""Ticks whose labels have room, however long the numbers are, and plain numbers on logarithmic axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import AutoLocator, Formatter, Locator, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

# In units of the font's size.
_DIGIT_WIDTH = 0.64
_LINE_HEIGHT = 1.2
_GAP = 0.5  # between two labels

_POINTS_PER_INCH = 72
_STRIDES = (1, 2, 4, 5, 10)  # every so many of the round numbers are round numbers too
_LEAST_LOG_RATIO = 8  # a logarithmic axis that spans less may hold only one of 1, 2, 5, 10, ...
_MOST_FINE_RATIO = 1000  # one that spans more has ticks at the powers of ten alone
_PLAIN_RANGE = (1e-4, 1e5)  # of the numbers that a logarithmic axis writes without a power of ten
_SUPERSCRIPTS = str.maketrans("-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079")


class RoomyLocator(AutoLocator):
    """Matplotlib's ticks, which leave room for three digits each, thinned out if the labels are longer."""

    def __call__(self) -> Any:
        ticks = np.asarray(super().__call__())
        if len(ticks) < 2 or ticks[1] <= ticks[0]:
            return ticks
        multiples = np.round(ticks / (ticks[1] - ticks[0]))
        return _densest_with_room(self.axis, [ticks[multiples % stride == 0] for stride in _STRIDES])


class WholeFormatter(ScalarFormatter):
    """Each label is the whole number. An offset or a power of ten in the corner is easily missed, or overwritten."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False)

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        exponent = super().get_offset().removeprefix("1")  # as in "e7"
        return "0" if exponent and not label.strip("0.") else label + exponent

    def get_offset(self) -> str:
        return ""


def plain_logarithms(axis: Axis) -> None:
    """Replace the default ticks of a logarithmic axis, which label the minor ones too on a short range."""
    if type(axis.get_major_locator()) is LogLocator:
        axis.set_major_locator(_LogLocator())
        axis.set_major_formatter(_LogFormatter())
        axis.set_minor_formatter(NullFormatter())


class _LogLocator(Locator):
    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        if high < _LEAST_LOG_RATIO * low:
            locators: list[Locator] = [MaxNLocator(bins, steps=[1, 2, 5, 10]) for bins in (6, 4, 2)]
        else:
            locators = [LogLocator(numticks=most) for most in (9, 5, 3)]
            if high < _MOST_FINE_RATIO * low:
                locators.insert(0, LogLocator(subs=(1, 2, 5), numticks=12))
        return _densest_with_room(axis, [_in_view(axis, each.tick_values(low, high)) for each in locators])

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        usual = LogLocator()
        usual.set_axis(self.axis)
        return usual.nonsingular(v0, v1)


class _LogFormatter(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        if all(_PLAIN_RANGE[0] <= value <= _PLAIN_RANGE[1] for value in values):
            return [f"{value:.10g}" for value in values]
        return [_with_power_of_ten(value) for value in values]


def _with_power_of_ten(value: float) -> str:
    mantissa, exponent = f"{value:.9e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(mantissa) == 1 else f"{float(mantissa):.10g}\N{MULTIPLICATION SIGN}{power}"


def _in_view(axis: Any, ticks: Any) -> np.ndarray:
    low, high = sorted(axis.get_view_interval())
    return np.array([tick for tick in ticks if low <= tick <= high])


def _densest_with_room(axis: Any, choices: Sequence[np.ndarray]) -> np.ndarray:
    """``choices`` run from dense to sparse. If none has room, the ends of the first must do, or else one tick."""
    for ticks in choices:
        shown = _in_view(axis, ticks)
        if (len(shown) > 1 or ticks is choices[0]) and _has_room(axis, shown):
            return ticks
    shown = _in_view(axis, choices[0])
    return shown[[0, -1]] if _has_room(axis, shown[[0, -1]]) else shown[:1]


def _has_room(axis: Any, ticks: np.ndarray) -> bool:
    if len(ticks) < 2:
        return True
    scale = axis.get_transform()
    ends = scale.transform(np.array(axis.get_view_interval()))
    shares = np.diff(scale.transform(ticks)) / abs(ends[1] - ends[0])
    if axis.axis_name == "x":
        pixels = axis.axes.bbox.width
        lengths = np.array([len(label) for label in axis.get_major_formatter().format_ticks(ticks)])
        extents = _DIGIT_WIDTH * (lengths[:-1] + lengths[1:]) / 2
    else:
        pixels = axis.axes.bbox.height
        extents = np.full(len(shares), _LINE_HEIGHT)
    font_pixels = axis.majorTicks[0].label1.get_size() * axis.figure.dpi / _POINTS_PER_INCH
    return bool((shares * pixels >= (extents + _GAP) * font_pixels).all())
