"""Finds, from their bounding boxes, the texts of a figure that run into each other or over its edge."""

import itertools

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

_SLACK = 1.0  # pixels by which boxes may touch


def faults(figure, *, is_drawn=False):
    """A line for each text that is clipped or overlaps another, and for each legend that lies on a panel."""
    if not is_drawn:
        FigureCanvasAgg(figure)
        figure.draw_without_rendering()
    texts = [text for text in _texts(figure) if text.get_visible() and text.get_text()]
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    boxes = [(repr(text.get_text()), _outline(text)) for text in texts]
    boxes += [("a legend", _rectangle(legend.get_window_extent())) for legend in legends]
    page = figure.bbox.padded(_SLACK)
    found = [f"{name} is clipped" for name, box in boxes if not all(page.contains(*each) for each in box.vertices)]
    extents = [box.get_extents() for _, box in boxes]
    for i, j in itertools.combinations(range(len(boxes)), 2):
        if extents[i].overlaps(extents[j]) and boxes[i][1].intersects_path(boxes[j][1]):
            found.append(f"{boxes[i][0]} overlaps {boxes[j][0]}")
    panels = [axes.bbox.padded(-_SLACK) for axes in figure.axes if axes.axison]
    for (name, _), extent in zip(boxes, extents, strict=True):
        if any(extent.overlaps(panel) for panel in panels):
            found.append(f"{name} lies on a panel")
    return found


def _texts(figure):
    yield from figure.texts
    for axes in figure.axes:
        yield axes.title
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            yield from (axis.label, axis.offsetText)
            low, high = sorted(axis.get_view_interval())
            for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks()):
                if low <= tick.get_loc() <= high:
                    yield from (tick.label1, tick.label2)


def _rectangle(box):
    (left, bottom), (right, top) = box.padded(-_SLACK / 2).get_points()
    return Path([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)], closed=True)


def _outline(text):
    """The upright box around slanted text would be mostly empty."""
    box = text.get_window_extent()
    angle = text.get_rotation()
    if angle % 90 == 0:
        return _rectangle(box)
    text.set_rotation(0)
    level = text.get_window_extent()
    text.set_rotation(angle)
    to_origin = Affine2D().translate(*-np.mean(level.get_points(), axis=0))
    return _rectangle(level).transformed(to_origin.rotate_deg(angle).translate(*np.mean(box.get_points(), axis=0)))
