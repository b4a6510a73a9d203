"""A small picture of a result, made of its own plots."""

import io

from matplotlib.figure import Figure
from PIL import Image, ImageChops, ImageOps

from hpcstoch.campaign.answer import leading_plot
from hpcstoch.campaign.result import Result

_OF_QUANTITY = "quantity-distribution"
#: The examples whose point another plot than the leading one makes.
_CHOSEN = {"field-disk": "joint", "field-gumbel": "joint", "slope": "paths"}

_DOTS_PER_INCH = 80
_MOST_PIXELS = (960, 640)  # of each plot
_BORDER = 8  # pixels
_MOST_BYTES = 34_000
_QUALITIES = (90, 80, 65, 50, 35, 20)  # of WebP; the best that is small enough is taken


def picture(name: str, result: Result) -> bytes:
    """The realizations and, below them, what a solver made of them, as WebP."""
    figures = dict(result.plots())
    of_quantity = figures.pop(_OF_QUANTITY, None)
    shown = [figures[_CHOSEN.get(name) or leading_plot(figures)], of_quantity]
    parts = [image_of(figure, _resolution(figure)) for figure in shown if figure]
    whole = Image.new("RGB", (max(part.width for part in parts), sum(part.height for part in parts)), "white")
    top = 0
    for part in parts:
        whole.paste(part, ((whole.width - part.width) // 2, top))
        top += part.height
    for quality in _QUALITIES:
        file = io.BytesIO()
        whole.save(file, "webp", quality=quality)
        if file.tell() <= _MOST_BYTES:
            break
    return file.getvalue()


def image_of(figure: Figure, dots_per_inch: float) -> Image.Image:
    """With the same narrow margin on all sides."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dots_per_inch)
    image = Image.open(file).convert("RGB")
    return ImageOps.expand(image.crop(ImageChops.invert(image).getbbox()), _BORDER, "white")


def _resolution(figure: Figure) -> float:
    return min(_DOTS_PER_INCH, *(_MOST_PIXELS / figure.get_size_inches()))
