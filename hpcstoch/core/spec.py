"""The keys that all job files share, and the base classes of each method's own."""

import math
import re
from abc import ABC, abstractmethod
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    ValidationInfo,
    model_validator,
)

from hpcstoch.core.problem import Problem
from hpcstoch.errors import did_you_mean
from hpcstoch.io.one_or_more import ONE_OR_MORE
from hpcstoch.numerics.precision import Precision


def _locate(path: Path, info: ValidationInfo) -> Path:
    path = Path((info.context or {}).get("folder", "."), path.expanduser()).absolute()
    if not path.is_file():
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise ValueError(
            f"there is no file {path} (paths are relative to the job file).{did_you_mean(path.name, beside)}"
        )
    return path


# A user's file. It is found from the job file's folder, and its checksum goes into the result.
InputFile = Annotated[Path, AfterValidator(_locate)]


def _whole(value: object) -> object:
    """Lets ``1e6`` and NumPy's integers pass as whole numbers."""
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return math.floor(value)
    return value


Whole = Annotated[int, Strict(), BeforeValidator(_whole)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Spec(BaseModel):
    """A table of a job file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class OutputSpec(Spec):
    """How the samples are stored."""

    precision: Precision = "double"
    """`"single"` halves the stored samples. They are still drawn and checked in double precision."""
    compression: Literal["none", "gzip"] = "none"
    """`"gzip"` loses nothing and is slow. It pays for samples with few distinct values."""
    store_samples: bool = True
    """`false` keeps only the model, the checks and the quantity."""
    writer: Literal["auto", "shards", "mpio"] = "auto"
    """Whether each rank writes a file of its own (`"shards"`), or all share one (`"mpio"`): see
    [clusters](docs/clusters.md)."""
    pack_below_mb: float = Field(default=256, ge=0)
    """Samples of fewer megabytes than this end in one self-contained file, with any writer."""
    checkpoint_seconds: float | None = Field(default=None, ge=0)
    """The time between checkpoints. Default: 60, or a tenth of the number of ranks if that is more."""


def _within_folder(name: str) -> str:
    path = Path(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise ValueError(f"'{name}' is not the name of a file within the folder of a realization.")
    return str(path)


def _exportable(name: str) -> str:
    from hpcstoch.io.exports.formats import SUFFIXES

    if Path(name).suffix.lower() not in map(str.lower, SUFFIXES):
        raise ValueError(f"the name must end in one of {', '.join(SUFFIXES)}.")
    if Path(name).suffix.lower() == ".xdmf":
        raise ValueError(".xdmf points into a finished result. Export .vtu here.")
    return name


def _regular_expression(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"this is no regular expression ({error}). Write it in 'single quotes'.") from None
    return pattern


_FolderFile = Annotated[str, AfterValidator(_within_folder)]
_Thresholds = Annotated[list[Finite], ONE_OR_MORE]


class CommandInput(Spec):
    """A file in the folder of each realization: a copy, a filled template, or an export of the realization."""

    file: InputFile | None = None
    """A file to copy into the folder."""
    template: bool = False
    """Fill the places such as `{{ values[3] }}` in `file` from the realization: see
    [templates](docs/solver.md#templates)."""
    export: Annotated[_FolderFile, AfterValidator(_exportable)] | None = None
    """In place of `file`: the name under which the realization is written, as `hpcstoch export` would write it. The
    ending chooses the format."""
    name: _FolderFile | None = None
    """What `file` is called in the folder. Default: its own name."""

    @model_validator(mode="after")
    def _named(self) -> Self:
        has_keys_of_a_file = self.template or self.name not in (None, self.export)
        if (self.file is None) == (self.export is None) or (self.export and has_keys_of_a_file):
            raise ValueError("give either `file`, with `template` and `name` if need be, or `export` alone.")
        object.__setattr__(self, "name", self.name or (self.file.name if self.file else self.export))
        return self


class CommandOutput(Spec):
    """Where a command leaves one of its results."""

    read: _FolderFile | None = None
    """The file to read, within the realization's folder. Default: the standard output."""
    pattern: Annotated[str, AfterValidator(_regular_expression)] | None = None
    """A regular expression, whose groups hold the numbers. Without one, the whole file holds only numbers, or the last
    line of the standard output does."""
    match: Literal["last", "first", "all"] = "last"
    """Which matches of `pattern` count."""


class QuantitySpec(Spec):
    """What to compute from each realization: a user's Python function, or an external command."""

    file: InputFile | None = None
    """The Python file that defines `function`. Give this or `command`."""
    function: str = "quantity"
    """The name of the function in `file`. It takes a realization, and returns a number, an array or a dict of those."""
    command: Annotated[list[Any], Field(min_length=1)] | None = None
    """A program and its arguments, a word in each item. No shell reads them, and they may hold places as a template
    does. The program is on the `PATH`, or has a path from the job file."""
    inputs: list[CommandInput] | None = None
    """The files that `command` finds in its folder."""
    outputs: dict[Annotated[str, Field(min_length=1)], CommandOutput] | None = None
    """The results of `command`, by the names that you give them. Default: the last line of its standard output."""
    keep_folders: bool = False
    """Keep the folders of successful calls of `command` too. Those of failed calls always stay."""
    on_failure: Literal["stop", "record"] = "stop"
    """`"stop"` ends the run at the first failed call. `"record"` goes on, and that realization's value is NaN."""
    timeout: Positive | None = None
    """The seconds after which a call is killed, and has failed. Default: no limit."""
    retries: Whole = Field(default=0, ge=0)
    """Further attempts at a call before it counts as failed."""
    quantiles: list[Annotated[float, Field(ge=0, le=1)]] = Field(default=[0.01, 0.05, 0.5, 0.95, 0.99])
    """The probabilities at which to report the quantiles of each output."""
    thresholds: _Thresholds | dict[str, _Thresholds] | None = None
    """Report the probability of a value above each of these: for all outputs, or by the name of each."""

    @model_validator(mode="after")
    def _one_kind(self, info: ValidationInfo) -> Self:
        if (self.file is None) == (self.command is None):
            raise ValueError("give either `file`, for a Python function, or `command`, for a program.")
        if self.command is None:
            if self.inputs or self.outputs or self.keep_folders:
                raise ValueError("`inputs`, `outputs` and `keep_folders` go with a `command`, not with a `file`.")
            return self
        names = [entry.name for entry in self.inputs or []]
        if len(set(names)) < len(names):
            raise ValueError(f"two `inputs` are called {max(names, key=names.count)}. Give one another `name`.")
        for word in self.command:
            if not isinstance(word, str | int | float | Path) or isinstance(word, bool) or "\0" in str(word):
                raise ValueError(f"the words of `command` are text or numbers, not {word!r}.")
        program, *words = map(str, self.command)
        # A program with a path is the user's file like any other, unless it is one of the inputs.
        is_a_path = "/" in program and "{{" not in program and program.removeprefix("./") not in names
        object.__setattr__(self, "command", [_locate(Path(program), info) if is_a_path else program, *words])
        return self


class Draws(Spec):
    """The keys that say what to draw from a model, and what to keep."""

    seed: Whole = Field(default=0, ge=0, lt=2**63)
    """Decides the randomness of the fit and every realization."""
    samples: Whole | None = Field(default=None, ge=0, lt=2**62)
    """The number of realizations to draw. 0 only fits and stores the model. Default: 1,000; for `plom` 10 times the
    rows of the data, for `optimize` `sets` times those, and fewer for a large `field`."""
    output: OutputSpec = Field(default_factory=OutputSpec)
    """How the samples are stored."""
    quantity: QuantitySpec | None = None
    """A function or a program to run on each realization: see [your own solver](docs/solver.md)."""


class Job(Draws, ABC):
    """A whole job file. Each method adds its tables."""

    method: str
    """What to generate. It decides which further keys the job has."""

    @abstractmethod
    def problem(self) -> Problem:
        """Read the job's files and validate them, on every rank. Nothing costly happens here."""
