"""The keys that all job files share, and the base classes of each method's own."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

from hpcstoch.errors import did_you_mean
from hpcstoch.method.problem import Problem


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


class Spec(BaseModel):
    """A table of a job file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class OutputSpec(Spec):
    precision: Literal["double", "single"] = "double"
    compression: Literal["none", "gzip"] = "none"
    store_samples: bool = True
    writer: Literal["auto", "shards", "mpio"] = "auto"
    pack_below_mb: float = Field(256, ge=0)
    checkpoint_seconds: float = Field(60, ge=0)


class QuantitySpec(Spec):
    """A user's Python function of one realization."""

    file: InputFile
    function: str = "quantity"
    quantiles: list[Annotated[float, Field(ge=0, le=1)]] = Field(default=[0.01, 0.05, 0.5, 0.95, 0.99])


class Job(Spec, ABC):
    """A whole job file. Each method adds its tables."""

    method: str
    seed: int = Field(0, ge=0, lt=2**63, strict=True)
    samples: int | None = Field(None, ge=0, lt=2**62)
    output: OutputSpec = Field(default_factory=OutputSpec)
    quantity: QuantitySpec | None = None

    @abstractmethod
    def problem(self) -> Problem:
        """Read the job's files and validate them, on every rank. Nothing costly happens here."""
