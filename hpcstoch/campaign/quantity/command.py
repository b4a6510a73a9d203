"""An external program as the quantity: a folder for each realization, its input files, the run and its results."""

import os
import shutil
import signal
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcstoch.campaign.quantity.forms import CallError, flatten
from hpcstoch.campaign.quantity.keeper import die_with_parent
from hpcstoch.campaign.quantity.messages import Failure, Task
from hpcstoch.campaign.quantity.program_output import last_line, read_numbers, text_in
from hpcstoch.campaign.quantity.templates import Template, template_in, variables
from hpcstoch.errors import HpcstochError, InputError
from hpcstoch.io.layout import Layout

_STANDARD_OUTPUT = "stdout.txt"
_STANDARD_ERROR = "stderr.txt"
_TAIL_BYTES = 2**16  # of a log, in which its last line is sought
_QUOTED_CHARACTERS = 300


class _BadExit(Exception):
    """The program ended with another code than 0."""

    def __init__(self, failure: Failure) -> None:
        self.failure = failure


class Command:
    """Runs the task's command in the folder ``task.folder / NUMBER``, which is removed if all goes well."""

    def __init__(self, task: Task) -> None:
        self.layout: Layout | None = None
        self.call: Callable[[np.ndarray, int], Any] = self._call
        self.note = ""
        self._task = task
        self._inputs: list[dict[str, Any]] = task.keys["inputs"] or []
        words = task.keys["command"]
        self._words = [Template(word, f"quantity.command[{index}]") for index, word in enumerate(words)]
        self._templates = {
            entry["name"]: template_in(Path(entry["file"])) for entry in self._inputs if entry["template"]
        }
        _require_program(words[0], self._inputs, task.environment)

    def failure(self, error: BaseException) -> Failure:
        if isinstance(error, _BadExit):
            return error.failure
        if isinstance(error, OSError) and error.filename:
            return Failure(f"{error.filename}: {error.strerror}")
        return Failure(str(error) if isinstance(error, HpcstochError) else f"{type(error).__name__}: {error}")

    def _call(self, row: np.ndarray, number: int) -> Any:
        assert self.layout is not None
        folder = self._task.folder / str(number)
        if folder.exists():
            shutil.rmtree(folder)  # so that the results of an earlier attempt cannot be taken for this one's
        folder.mkdir(parents=True)
        values = variables(row, self.layout, number=number, seed=self._task.seed, folder=folder)
        for entry in self._inputs:
            path = folder / entry["name"]
            path.parent.mkdir(parents=True, exist_ok=True)
            if entry["export"]:
                self._export(path, row, number)
            elif entry["template"]:
                path.write_bytes(self._templates[entry["name"]].filled(values).encode(errors="surrogateescape"))
                path.chmod(Path(entry["file"]).stat().st_mode)
            else:
                shutil.copy(entry["file"], path)
        self._run([word.filled(values) for word in self._words], folder)
        results = self._results(folder)
        if not self._task.keys["keep_folders"] and np.isfinite(flatten(results)[1]).all():
            shutil.rmtree(folder, ignore_errors=True)
        return results

    def _export(self, path: Path, row: np.ndarray, number: int) -> None:
        from hpcstoch.io.exports.arrays import Realizations
        from hpcstoch.io.exports.formats import export

        assert self.layout is not None
        indices = range(number, number + 1)
        export(path, Realizations(self.layout, [row[np.newaxis]], indices, row.dtype, self._task.title))

    def _run(self, words: list[str], folder: Path) -> None:
        with (folder / _STANDARD_OUTPUT).open("wb") as output, (folder / _STANDARD_ERROR).open("wb") as errors:
            program = subprocess.Popen(
                words,
                cwd=folder,
                env=self._task.environment | {"PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                process_group=0,
                preexec_fn=die_with_parent,
            )
        code = program.wait()
        with suppress(OSError):
            os.killpg(program.pid, signal.SIGKILL)  # whatever it has left running
        if code:
            said = last_line(_tail(folder / _STANDARD_ERROR)) or last_line(_tail(folder / _STANDARD_OUTPUT))
            details = f" after writing {said.strip()[:_QUOTED_CHARACTERS]!r}" if said else ""
            raise _BadExit(Failure.of_exit(code, details))

    def _results(self, folder: Path) -> Any:
        outputs = self._task.keys["outputs"]
        if not outputs:
            return _read(folder, read=None, pattern=None, match="last")
        return {name: _read(folder, **keys) for name, keys in outputs.items()}


def _read(folder: Path, *, read: str | None, pattern: str | None, match: str) -> Any:
    """One output, by the keys of its table."""
    path = folder / (read or _STANDARD_OUTPUT)
    if not path.is_file():
        raise CallError(f"it wrote no file {path.name if read is None else read}")
    text = text_in(path)
    if read is None and pattern is None:
        return read_numbers(last_line(text), "the last line of its output")
    return read_numbers(text, read or "its output", pattern, match)


def _tail(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        return file.read().decode(errors="replace")
    return ""


def _require_unix_lines(program: Path) -> None:
    """The system would take a carriage return for a part of the interpreter's name, and call the script missing."""
    with suppress(OSError), program.open("rb") as file:
        first_line = file.readline(_QUOTED_CHARACTERS)
        if first_line.startswith(b"#!") and first_line.endswith(b"\r\n"):
            raise InputError(f"quantity.command: {program} has Windows line ends. Convert it, as with `dos2unix`.")


def _require_program(program: str, inputs: list[dict[str, Any]], environment: dict[str, str]) -> None:
    is_made_later = "{{" in program or any(program == f"./{entry['name']}" for entry in inputs)
    if is_made_later:
        return
    if found := shutil.which(program, path=environment.get("PATH")):
        _require_unix_lines(Path(found))
        return
    if Path(program).is_absolute():
        raise InputError(f"quantity.command: {program} may not be run. Allow it with `chmod +x`.")
    raise InputError(
        f"quantity.command: there is no program '{program}' on the PATH of {os.uname().nodename}. Give each word as "
        "an item of its own, and start the name of a program beside the job file with ./"
    )
