"""Pieces of Markdown that read well both as plain text and rendered."""

import re
from collections.abc import Iterable, Sequence

#: The paragraphs, headings and tables of a page.
Blocks = list[str]

_CODE = re.compile(r"(`[^`]*`)")


class Undescribed(Exception):
    """Something public lacks a description. The message says where to write it."""


def prose(text: str) -> str:
    """A paragraph of a docstring on one line. Its links start at the repository's root, and the pages' do not."""
    line = " ".join(text.split()).replace("``", "`").replace("](docs/", "](../")
    return "".join(part if _CODE.fullmatch(part) else part.replace("*", r"\*") for part in _CODE.split(line))


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(heads), "|---" * len(heads) + "|", *map(line, rows)])


def fenced(language: str, code: str) -> str:
    return f"```{language}\n{code}\n```"


def anchor(heading: str) -> str:
    """What a link to this heading has after its ``#``."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def listed(words: Sequence[str], conjunction: str) -> str:
    """As in "a, b or c"."""
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"
