"""What a result file says about the run that made it, and whether another run is the same one."""

import math
import platform
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xxhash

from hpcstoch import __version__
from hpcstoch.io.store.tree import to_tree

# Keys that a resumed run may change, because they decide no stored number.
_FREE_KEYS = (
    "samples",
    "output.writer",
    "output.compression",
    "output.pack_below_mb",
    "output.checkpoint_seconds",
    "quantity.quantiles",
    "quantity.thresholds",
    "quantity.on_failure",
    "quantity.timeout",
    "quantity.retries",
    "quantity.keep_folders",
)


_READ_BYTES = 4 * 2**20  # of an input file at a time, so that its size does not matter


def new_token() -> str:
    """Eight random hexadecimal digits, which tell the files of one run from those of another."""
    return uuid.uuid4().hex[:8]


def library_versions() -> dict[str, str]:
    versions = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "h5py", "mpi4py")}
    return {"hpcstoch": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version} | versions


@dataclass
class Record:
    """The group /provenance. Its fields are a stored format."""

    job: dict[str, Any]  # every key, with defaults filled in and files as absolute paths
    inputs: dict[str, str]  # checksum by the dotted key that names the file
    first: int = 0  # the number of the first realization
    notes: list[str] = field(default_factory=list)
    model_checksum: str = ""  # as it was fitted, which tells one model from another
    stored_checksum: str = ""  # of /model, if a later release has stored it again, perhaps with more fields
    versions: dict[str, str] = field(default_factory=library_versions)
    timings: dict[str, float] = field(default_factory=dict)  # seconds of each phase, in the run that finished it
    ranks: int = 1
    processors: list[str] = field(default_factory=list)  # each kind that has worked on this result
    whole: list[int] | None = None  # for a task of an array: the first realization of all tasks, and their end
    started: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    token: str = field(default_factory=new_token)  # starts the name of each of this result's files in the parts folder

    @property
    def seed(self) -> int:
        return self.job["seed"]

    @property
    def samples(self) -> int:
        return self.job["samples"]

    @property
    def stop(self) -> int:
        """One more than the number of the last realization."""
        return self.first + self.samples

    @property
    def title(self) -> str:
        """Where the realizations come from, for the headers of exports."""
        return f"hpcstoch {self.job['method']}, seed {self.seed}"

    @property
    def output(self) -> dict[str, Any]:
        """The job's table ``[output]``."""
        return self.job["output"]

    @property
    def dtype(self) -> np.dtype:
        """The type of the stored samples."""
        return np.dtype("<f4" if self.output["precision"] == "single" else "<f8")

    @property
    def shares_a_file(self) -> bool:
        """Whether the ranks write their rows straight into the file that becomes the result."""
        return self.output["writer"] != "shards" and self.output["compression"] == "none"

    def is_packed_at(self, sample_bytes: float) -> bool:
        """Whether samples of this total size are copied into the result file, rather than left in shards."""
        return sample_bytes < 1e6 * self.output["pack_below_mb"]


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested tables and lists, by dotted key. An empty list is a value."""
    if not isinstance(value, dict | list | tuple) or not value:
        yield key, value
        return
    children = value.items() if isinstance(value, dict) else enumerate(value)
    for name, child in children:
        yield from leaves(child, f"{key}.{name}" if key else str(name))


def plain_data(value: Any, spell_infinity: bool = False) -> Any:
    """``value`` as strict JSON can hold it. A number that is not finite becomes None, or its name on request."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain_data(item, spell_infinity) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item, spell_infinity) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if spell_infinity else None
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return str(value)


def input_checksums(job: dict[str, Any]) -> dict[str, str]:
    """The checksum of each file that the job names, by its dotted key."""
    checksums = {}
    for key, value in leaves(job):
        if isinstance(value, Path):
            digest = xxhash.xxh3_128()
            with value.open("rb") as file:
                while data := file.read(_READ_BYTES):
                    digest.update(data)
            checksums[key] = f"xxh128:{digest.hexdigest()}"
    return checksums


def model_checksum(model: Any) -> str:
    """A checksum of the names and values of the fields of a model, or of its stored tree."""
    digest = xxhash.xxh3_128()
    for key, value in sorted(leaves(to_tree(model)), key=lambda leaf: leaf[0]):
        digest.update(key.encode())
        if isinstance(value, np.ndarray):
            digest.update(np.ascontiguousarray(value).data)
        else:
            digest.update(repr(value).encode())
    return f"xxh128:{digest.hexdigest()}"


def differences(old: Record, new: Record, defaults: frozenset[str] = frozenset()) -> list[str]:
    """What keeps the samples of ``new`` from continuing those of ``old``, apart from their range.

    ``defaults`` are the keys that ``new`` leaves alone. They are no difference if ``old``'s release did not have them.
    """
    before = dict(leaves(old.job))
    after = dict(leaves(new.job))
    found = []
    for key in before | after:
        if any(key == free or key.startswith(f"{free}.") for free in _FREE_KEYS):
            continue
        is_new_default = key not in before and key in defaults
        if key in old.inputs and key in new.inputs:
            if old.inputs[key] != new.inputs[key]:
                found.append(f"the content of {after[key]} ({key})")
        elif before.get(key) != after.get(key) and not is_new_default:
            found.append(f"{key} (from {before.get(key, 'unset')!r} to {after.get(key, 'unset')!r})")
    if old.model_checksum and new.model_checksum and old.model_checksum != new.model_checksum:
        found.insert(0, "the model")
    return found
