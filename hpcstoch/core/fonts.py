"""Fonts for users' names: the characters that Matplotlib's usual font lacks come from other installed fonts."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.text import Text

_REGULAR_WEIGHT = 400
#: The first words of the Unicode names of the characters that Noto Sans CJK has.
_EAST_ASIAN = ("CJK", "HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA", "HANGUL", "BOPOMOFO", "IDEOGRAPHIC", "FULLWIDTH")
#: Earlier releases of Matplotlib set the letters of every script one by one, from left to right.
_FIRST_THAT_SHAPES = (3, 11)


def supply_fonts(texts: Iterable[Text]) -> list[str]:
    """Give each text the fonts that it needs. The result tells the user what to install, where that is not enough."""
    foreign = [text for text in texts if not text.get_text().isascii()]
    fonts = sorted({_font_for(character) for text in foreign for character in _add_families(text)})
    remarks = []
    if fonts:
        remarks.append(
            "some characters of the names are drawn as boxes, since no installed font has them. Install "
            f"{' and '.join(fonts)} (Debian's package is fonts-noto; without root, copy the font's file to "
            "~/.local/share/fonts), and plot again."
        )
    is_too_old = matplotlib.__version_info__[:2] < _FIRST_THAT_SHAPES
    if is_too_old and any(_needs_shaping(character) for text in foreign for character in text.get_text()):
        remarks.append(
            "this Matplotlib draws the letters of Arabic, Hebrew and Indic names unjoined or out of order. "
            'Run pip install "matplotlib>=3.11", and plot again.'
        )
    return remarks


def _add_families(text: Text) -> list[str]:
    """Returns the characters that are in no font."""
    usual = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    lacking = [each for each in text.get_text() if each.isprintable() and not usual.get_char_index(ord(each))]
    families = [_family_with(character) for character in lacking]
    text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *filter(None, families)])))
    return [character for character, family in zip(lacking, families, strict=True) if family is None]


def _font_for(character: str) -> str:
    """A free font that has it. The Unicode name of a letter starts with its script, and so does that of a Noto font."""
    script = unicodedata.name(character, "").partition(" ")[0]
    if script in _EAST_ASIAN:
        return "Noto Sans CJK"
    is_of_script = script and unicodedata.category(character)[0] in "LMN"
    return f"Noto Sans {script.title()}" if is_of_script else "Noto Sans Symbols"


def _needs_shaping(character: str) -> bool:
    runs_leftward = unicodedata.bidirectional(character) in ("R", "AL")
    is_vowel_sign = unicodedata.category(character) == "Mc"
    return runs_leftward or is_vowel_sign


@cache
def _family_with(character: str) -> str | None:
    for font in _installed_fonts():
        try:
            if font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
        except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
            continue
    return None


@cache
def _installed_fonts() -> list[font_manager.FontEntry]:
    """The upright ones, sans-serif first. Matplotlib's own list lacks those that came after it was first used."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError):  # such as a font of bitmaps
            manager.addfont(path)
    # The last resort has a box for every character.
    fonts = [font for font in manager.ttflist if font.style == "normal" and not font.name.startswith("Last Resort")]
    return sorted(fonts, key=lambda font: (font.weight != _REGULAR_WEIGHT, "Sans" not in font.name, font.name))
