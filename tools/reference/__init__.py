"""Writes docs/reference/ from the code: ``python -m tools.reference``."""

from pathlib import Path

from tools.reference import commands, functions, keys

FOLDER = Path(__file__).parents[2] / "docs/reference"
RENEW = "python -m tools.reference"


def pages() -> dict[str, str]:
    """The text of each page, by the name of its file."""
    blocks = {**keys.pages(), "commands.md": commands.page(), "python.md": functions.page()}
    notice = f"<!-- Written from the code by `{RENEW}`. Edit the code, not this page. -->"
    return {name: "\n\n".join([notice, *page]) + "\n" for name, page in blocks.items()}
