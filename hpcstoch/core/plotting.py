"""The look that all plots share. Figures are made without pyplot, so no display or global state is involved."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from hpcstoch.core.fonts import supply_fonts
from hpcstoch.core.ticks import RoomyLocator, WholeFormatter, plain_logarithms
from hpcstoch.errors import InputWarning

TARGET = "#222222"  # data, or what was asked for
FITTED = "#E69F00"  # what the model predicts
SAMPLED = "#0072B2"  # what the generated samples show

# In inches.
_LEAST_WIDTH = 6.0  # of a figure, for its title
_TITLE_HEIGHT = 0.4
_LEGEND_HEIGHT = 0.25  # of a row
_LEGEND_SYMBOL = 0.8  # with the gaps on both sides
_LEGEND_LETTER = 0.08
_MARGIN = 0.9  # what the ticks and the label of the other axis take of a panel
_OVERHANG = 0.3  # by which a label may be longer than its y axis
_TITLE_MARGINS = 0.3

_LAYOUT_ROUNDS = 2
_UNITS_LENGTH = 14
_LENGTHS = ("mm", "cm", "m", "km", "in", "ft", "mi")
_SLANT = 45  # degrees, of names along an axis that have no room side by side


class _Figure(Figure):
    """When it is drawn, it finds the fonts for its texts, and fits its titles, labels and ticks into their room."""

    panel_size: tuple[float, float]  # in inches
    _is_fitted = False

    def draw(self, renderer: RendererBase) -> None:
        for remark in supply_fonts(self.findobj(Text)):
            warnings.warn(remark, InputWarning, stacklevel=1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            if not self._is_fitted:
                self._is_fitted = True
                self._fit_texts(renderer)
            super().draw(renderer)

    def _fit_texts(self, renderer: RendererBase) -> None:
        for title in self.texts:
            title.set_text(_wrapped(title, title.get_text(), self.bbox.width - _TITLE_MARGINS * self.dpi, renderer))
        width, height = ((side - _MARGIN) * self.dpi for side in self.panel_size)
        for axes in self.axes:
            plain_logarithms(axes.xaxis)
            plain_logarithms(axes.yaxis)
            if isinstance(axes.xaxis.get_major_locator(), FixedLocator):
                _slant_if_crowded(axes.get_xticklabels(), width, renderer)
        wording = {text: text.get_text() for axes in self.axes for text in _labels(axes)}

        def wrap(axes: Axes, width: float, height: float) -> None:
            for text, side in zip(_labels(axes), (width, width, height + _OVERHANG * self.dpi), strict=True):
                text.set_text(_wrapped(text, wording[text], side, renderer))

        for axes in self.axes:
            wrap(axes, width, height)
        # More lines leave the axes smaller, and that leaves the other texts less room.
        layout = self.get_layout_engine()
        if layout is not None and any(text.get_text() != words for text, words in wording.items()):
            for _ in range(_LAYOUT_ROUNDS):
                layout.execute(self)
                for axes in self.axes:
                    wrap(axes, *axes.get_position(original=True).transformed(self.transFigure).size)


def _labels(axes: Axes) -> tuple[Text, Text, Text]:
    return axes.title, axes.xaxis.label, axes.yaxis.label


def _ruler(text: Text, renderer: RendererBase) -> Callable[[str], float]:
    """Gives the width of a line in the font of ``text``, in pixels."""
    return lambda line: renderer.get_text_width_height_descent(line, text.get_fontproperties(), ismath=False)[0]


def _wrapped(text: Text, wording: str, room: float, renderer: RendererBase) -> str:
    """Breaks the lines that are wider than ``room`` at spaces, and within a word that is too wide by itself."""
    width_of = _ruler(text, renderer)
    if not wording or width_of(wording.replace("\n", " ")) <= room:
        return wording
    lines = []
    for paragraph in wording.split("\n"):
        lines.append("")
        for word in re.findall(r" *[^ ]+", paragraph):
            for piece in [word] if width_of(word) <= room else re.findall(r"\\\$|.", word):
                if lines[-1] and width_of(lines[-1] + piece) > room:
                    lines.append(piece.lstrip())
                else:
                    lines[-1] += piece
    return "\n".join(lines)


def _slant_if_crowded(names: list[Text], room: float, renderer: RendererBase) -> None:
    level = [name for name in names if name.get_text() and not name.get_rotation()]
    widest = max((_ruler(name, renderer)(name.get_text() + "n") for name in level), default=0)  # with a gap
    if len(level) * widest > room:
        for name in level:
            name.set(rotation=_SLANT, rotation_mode="anchor", horizontalalignment="right")


def panels(
    count: int, title: str, columns: int = 3, size: tuple[float, float] = (4.2, 3.2)
) -> tuple[Figure, list[Any]]:
    """A titled figure with ``count`` axes of ``size`` inches each, in rows of at most ``columns``."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)  # so that four panels make a square
    width = max(size[0] * columns, _LEAST_WIDTH)
    figure = _Figure(figsize=(width, size[1] * rows + _TITLE_HEIGHT), layout="constrained")
    figure.panel_size = (width / columns, size[1])
    figure.suptitle(title)
    all_axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in all_axes:
        axes.xaxis.set_major_locator(RoomyLocator())
        axes.xaxis.set_major_formatter(WholeFormatter())
        axes.yaxis.set_major_formatter(WholeFormatter())
    return figure, all_axes


def legend_below(figure: Figure, more: Sequence[Artist] = (), **style: Any) -> None:
    """One legend for the labelled artists of all panels and for ``more``, where it hides nothing."""
    handles = [handle for axes in figure.axes for handle in axes.get_legend_handles_labels()[0]]
    by_label = {str(handle.get_label()): handle for handle in [*handles, *more]}
    if not by_label:
        return
    widths = [_LEGEND_SYMBOL + _LEGEND_LETTER * len(label) for label in by_label]
    rows = 1
    if sum(widths) > figure.get_figwidth():
        rows = math.ceil(len(widths) / max(figure.get_figwidth() // max(widths), 1))
    figure.set_figheight(figure.get_figheight() + rows * _LEGEND_HEIGHT)
    columns = math.ceil(len(by_label) / rows)
    figure.legend(by_label.values(), by_label, loc="outside lower center", ncols=columns, frameon=False, **style)


def whole_numbers(axes: Axes, axis: Literal["x", "both"] = "x") -> None:
    """For an axis that counts."""
    axes.locator_params(axis=axis, integer=True, min_n_ticks=1)


def plain(text: str, width: int = 40) -> str:
    """A user's text as a label, which is never read as mathtext.

    A long one loses some of its middle, since its end often holds its units, or what tells it from the others.
    """
    text = " ".join(text.split())
    if len(text) > width:
        ending = width // 3
        text = f"{text[: width - ending - 1]}\N{HORIZONTAL ELLIPSIS}{text[-ending:]}"
    return text.replace("$", r"\$")


def with_units(name: str, units: str, width: int = 40) -> str:
    """As ``plain``, with the units in brackets unless the name ends in them."""
    if not units or name.endswith((f"({units})", f"[{units}]")):
        return plain(name, width)
    return f"{plain(name, width)} ({plain(units, _UNITS_LENGTH)})"


def line_label(units: str) -> str:
    """The coordinate of a line, as formulas name it: x if its units are those of a length, and otherwise t."""
    return with_units("x" if units in _LENGTHS else "t", units)
