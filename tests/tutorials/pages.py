"""Follow a page of docs/tutorials as a reader would, and hold it to what happens.

A block of ``sh`` is run. A block of ``text`` is the output of the commands before it, whose numbers may differ from
machine to machine. A block of ``toml`` is a whole file, and any other is part of one. "..." stands for lines left out.
"""

import os
import re
import subprocess
from pathlib import Path

from tests.support import BIN

PAGES = Path(__file__).parents[2] / "docs/tutorials"
NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?"
NEEDS_OPENSEES = "python pier.py"  # which is no dependency, not even of the tests


def text_of(page):
    return (PAGES / f"{page}.md").read_text()


def follow(page, folder, programs=BIN, launcher="", variables=None):
    """Run the commands of ``page`` in ``folder``, and return all that they printed. ``launcher`` starts its runs."""
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}", "COLUMNS": "120"}
    environment |= variables or {}
    outputs = []
    is_skipped = False
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text_of(page), re.M | re.S):
        if language == "sh":
            is_skipped = NEEDS_OPENSEES in block and not _has_opensees(programs)
            if not is_skipped:
                outputs.append(_run(block.replace("hpcstoch run", f"{launcher} hpcstoch run"), folder, environment))
        elif language == "text":
            printed = outputs[-1]
            assert is_skipped or _is_excerpt(_without_numbers(block), _without_numbers(printed)), block + printed
        elif language == "toml":
            assert block in [path.read_text() for path in folder.glob("*.toml")], block
        else:
            ending = {"python": "py"}.get(language, language)
            assert any(_is_excerpt(block, path.read_text()) for path in folder.glob(f"*.{ending}")), block
    return "".join(outputs)


def figures(pattern, text):
    """The numbers at each # of the last place where ``text`` has ``pattern``, whatever the spaces."""
    expression = r"\s+".join(map(re.escape, pattern.split())).replace(r"\#", f"({NUMBER})")
    *_, last = re.finditer(expression, text)
    return [float(number.replace(",", "")) for number in last.groups()]


def _run(commands, folder, environment):
    done = subprocess.run(
        ["bash", "-ec", f"exec 2>&1\n{commands}"], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, commands + done.stdout
    return done.stdout


def _has_opensees(programs):
    return subprocess.run([programs / "python", "-c", "import openseespy"], capture_output=True).returncode == 0


def _without_numbers(text):
    """Sizes and times lose their units too, which depend on the numbers."""
    return re.sub(r"# (?:[kMGT]?B|s|min)\b", "#", re.sub(NUMBER, "#", text))


def _is_excerpt(excerpt, whole):
    pieces = [r"\s+".join(map(re.escape, piece.split())) for piece in excerpt.split("\n...\n")]
    return re.search(".*?".join(pieces), whole, re.S) is not None
