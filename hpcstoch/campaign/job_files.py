"""Read a job file, apply overrides, and validate it."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcstoch.core.spec import Job
from hpcstoch.core.validation import validate
from hpcstoch.errors import InputError, did_you_mean, nearest_word
from hpcstoch.io.text_files import about, read_lines
from hpcstoch.methods.registry import METHODS, job_class
from hpcstoch.parallel.reading import read_once

MAX_JOB_BYTES = 20_000_000  # a larger file is data that was named by mistake, and would take long to parse
_HDF5_SIGNATURE = b"\x89HDF"
_MOST_CHARACTERS_SHOWN = 200  # of a faulty line


def load_job(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Job:
    """A job from a TOML file, or from a mapping whose paths are relative to the working folder."""
    if isinstance(source, Mapping):
        name = "the job"
        folder = Path.cwd()
        content = copy.deepcopy(dict(source))
    else:
        name = str(source)
        folder = Path(source).parent
        content = _read_toml(Path(source))
    apply_overrides(content, overrides or {})
    method = content.get("method")
    if not isinstance(method, str):
        typos = [key for key in content if key != "method" and nearest_word(key, ["method"])]
        hint = f" Did you mean 'method' for '{typos[0]}'?" if typos else ""
        raise InputError(f'{name}: the job needs a line method = "..." with one of {", ".join(METHODS)}.{hint}')
    try:
        kind = job_class(method)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return validate(kind, content, name, folder)


def parse_setting(text: str) -> tuple[str, Any]:
    """``KEY=VALUE``, where the value is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{text}' is not KEY=VALUE. Write, for example, samples=5000 or plom.modes=12.")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """The TOML value that ``text`` spells, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def apply_overrides(content: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set dotted keys in place. A number among their parts, as in ``a.0.b`` or ``a[0].b``, picks an item of a list."""
    for key, value in overrides.items():
        parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        node: Any = content
        for depth, part in enumerate(parts):
            index: Any = part
            if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
                index = int(part)
            elif not isinstance(node, dict):
                raise InputError(f"cannot set {key}: {'.'.join(parts[:depth])} has no entry '{part}'.")
            if depth == len(parts) - 1:
                node[index] = value
            elif isinstance(node, dict):
                node = node.setdefault(index, {})
            else:
                node = node[index]


@read_once
def _read_toml(path: Path) -> dict[str, Any]:
    _require_job_file(path)
    with about(path):
        text = "\n".join(read_lines(path, None, [])).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = "A path with backslashes needs 'single quotes'." if "\\" in line else 'Text needs straight "quotes".'
        if "after a key" in str(error):
            hint = 'A key with spaces or brackets needs "quotes", and is followed by =.'
        raise InputError(
            f"{path} is not valid TOML: {error}.\n  {line[:_MOST_CHARACTERS_SHOWN]}\n{hint} "
            "A key stands once, a number has a decimal point, and an inline { table } fits on one line."
        ) from None


def _require_job_file(path: Path) -> None:
    if not path.is_file():
        beside = [entry.name for entry in path.parent.glob("*.toml")]
        hint = did_you_mean(path.name, beside) or " `hpcstoch example` lists jobs to start from."
        raise InputError(f"{path}: there is no such job file.{hint}")
    try:
        with path.open("rb") as file:
            start = file.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if start == _HDF5_SIGNATURE:
        raise InputError(f"{path} is a result, not a job file. To draw more from it, use `hpcstoch sample`.")
    if path.stat().st_size > MAX_JOB_BYTES:
        raise InputError(f"{path}: a job file has 20 MB at most. Keep data in a file of its own, named by `file`.")
