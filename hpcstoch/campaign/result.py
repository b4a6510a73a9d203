"""A result file, open for reading."""

import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcstoch.campaign.progress import progress_of
from hpcstoch.campaign.quantity.reading import failures_in, form_in
from hpcstoch.campaign.record import Record, plain_data
from hpcstoch.core.checks import Check, Status
from hpcstoch.core.model import Evidence, Model
from hpcstoch.errors import InputError
from hpcstoch.io.store.durable import reading
from hpcstoch.io.store.pieces import ROWS_SUMMED, Span
from hpcstoch.io.store.samples import read_spans
from hpcstoch.io.store.tree import from_tree, read_tree
from hpcstoch.parallel.team import Team

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 2

_DAMAGE_REMEDY = "Name a result file that `hpcstoch run` wrote."
_CHUNK_BYTES = 16 * 2**20
_PLOTTED_BYTES = 64 * 2**20  # the most that ``Model.plots`` is given
_PLOTTED_VALUES = 2**23  # of the quantity: 64 MB
_REDRAWN_BLOCKS = 4  # for the plots of a result that stores no samples: a few seconds of work


class Result:
    """What a campaign stored. ``run``, ``sample`` and ``load`` return one.

    No file stays open, and the samples and the model are read only on request.

    Attributes
    ----------
    path : pathlib.Path
        The result file.
    method : str
        The method, as a job file names it.
    seed : int
        The seed of the realizations.
    first : int
        The number of the first realization.
    count : int
        The number of realizations, or 0 while the run is unfinished.
    shape : tuple of int
        The shape of one realization.
    complete : bool
        Whether the run has finished.
    fitted : bool
        Whether the fit has finished, so that there is a ``model``.
    stores_samples : bool
        Whether the file has samples. An unfinished one has none, nor one made with ``output.store_samples = false``.
    self_contained : bool
        Whether the file needs no folder of shards beside it.
    checks : list of Check
        The comparisons of the samples with what the job asked for.
    figures : dict
        The headline numbers of the fit, whose keys depend on the method.
    summary : list of str
        The lines about the fit that ``hpcstoch info`` prints.

    The other attributes (``record``, ``format_version``, ``folder`` and ``spans``) and the methods that deal with them
    serve the commands, and may change between releases.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path: Path = Path(path)
        with reading(self.path, _DAMAGE_REMEDY) as file:
            self.format_version: int = int(file.attrs["format_version"])
            if self.format_version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {self.format_version}, from a later release. Upgrade hpcstoch."
                )
            self.method: str = file.attrs["method"]
            self.seed: int = int(file.attrs["seed"])
            self.complete: bool = bool(file.attrs["complete"])
            self.record: Record = from_tree(Record, read_tree(file["provenance"]))
            self.first: int = self.record.first
            self.count: int = self.record.samples if self.complete else 0
            self.fitted: bool = "model" in file
            self.stores_samples: bool = "samples" in file
            self.self_contained: bool = not (self.stores_samples and file["samples"].is_virtual)
            self.checks: list[Check] = [from_tree(Check, read_tree(group)) for group in file["checks"].values()]

            report = read_tree(file["report"])
            self.figures: dict[str, Any] = report["figures"]
            self.summary: list[str] = report["summary"]
            self.shape: tuple[int, ...] = tuple(report["shape"])

            # The samples are the rows that ``spans`` name, in files of ``folder``.
            self.folder: Path = self.path.resolve().parent
            self.spans: list[Span] = [Span(self.first, self.first + self.count, self.path.resolve().name)]
            if not self.self_contained:
                self.folder /= read_tree(file["campaign/folder"])
                self.spans = from_tree(list[Span], read_tree(file["campaign/spans"]))

    def __repr__(self) -> str:
        return f"<Result {self.path}: {self.method}, {self.count} samples, {'trusted' if self.ok else 'not trusted'}>"

    @property
    def converged(self) -> bool:
        """Whether the fit reached its goal."""
        return bool(self.figures.get("converged", False))

    @property
    def ok(self) -> bool:
        """Complete, converged and with no failed check: what exit code 0 stands for."""
        return self.complete and self.converged and all(check.status != "fail" for check in self.checks)

    @property
    def verdict(self) -> str:
        """Whether the result can be trusted, and if not why, in a sentence or two."""
        if not self.complete:
            return "Unfinished: run the command that started it again, with --resume."
        if not self.ok:
            faults = [f"{name} fails" for name in self._checks_with("fail")]
            if not self.converged:
                faults.insert(0, "the fit did not converge")
            return f"Do not trust this result: {', '.join(faults)}."
        if not self.checks:
            return "The fit converged. There are no samples to check."
        warned = self._checks_with("warn")
        skipped = self._checks_with("skip")
        if not warned and not skipped:
            return "All checks hold."
        reservations = []
        if warned:
            count = "is 1 warning" if len(warned) == 1 else f"are {len(warned)} warnings"
            reservations.append(f"there {count} to read ({', '.join(warned)})")
        if skipped:
            reservations.append(f"too few samples were checked to judge {', '.join(skipped)}")
        return f"No check fails, but {', and '.join(reservations)}."

    @property
    def job(self) -> dict[str, Any]:
        """Every key of the job, with defaults filled in and files as absolute paths."""
        return self.record.job

    @property
    def provenance(self) -> dict[str, Any]:
        """How the result was made: checksums of the inputs, notes, versions, timings, ranks and starting time."""
        return {key: value for key, value in asdict(self.record).items() if key not in ("job", "token")}

    @cached_property
    def model(self) -> Model:
        """The fitted model, from which more realizations can be drawn."""
        from hpcstoch.methods.registry import model_class

        if not self.fitted:
            raise InputError(f"{self.path} has no model yet: its fit is unfinished. Run its job with --resume.")
        kind = model_class(self.method)
        with reading(self.path, _DAMAGE_REMEDY) as file:
            return from_tree(kind, read_tree(file["model"]))

    @cached_property
    def quantity(self) -> dict[str, Any] | None:
        """The statistics of the user's function or program, if the job had one. ``outputs`` gives its values."""
        with reading(self.path, _DAMAGE_REMEDY) as file:
            if "quantity" not in file:
                return None
            group = file["quantity"]
            return {name: read_tree(node) for name, node in group.items() if name not in ("values", "causes")}

    @property
    def pointwise(self) -> dict[str, np.ndarray] | None:
        """For a job with measurements: each value's ``mean``, ``std`` and ``exceedance`` of the ``thresholds``."""
        with reading(self.path, _DAMAGE_REMEDY) as file:
            return read_tree(file["pointwise"]) if "pointwise" in file else None

    @cached_property
    def failures(self) -> dict[int, str]:
        """Why calls of the quantity failed, by the number of the realization."""
        with reading(self.path, _DAMAGE_REMEDY) as file:
            return failures_in(file["quantity"]) if "quantity" in file else {}

    def outputs(self, start: int = 0, stop: int | None = None) -> dict[str, np.ndarray]:
        """The values of the quantity.

        Parameters
        ----------
        start, stop : int, optional
            As in ``read``.

        Returns
        -------
        dict of numpy.ndarray
            For each number that a call returns, its name and its value in each realization, or NaN where that failed.
        """
        self.require_complete()
        if self.quantity is None:
            raise InputError(f"{self.path} has no values of a quantity: its job has no [quantity], or no samples.")
        with reading(self.path, _DAMAGE_REMEDY) as file:
            form = form_in(file["quantity"])
            values = file["quantity/values"][start:stop]
        return dict(zip(form.labels, values.reshape(len(values), form.size).T, strict=True))

    def stored(self, name: str) -> Any:
        """The tree at ``name`` in the file."""
        with reading(self.path, _DAMAGE_REMEDY) as file:
            return read_tree(file[name])

    def missing_sources(self) -> list[Path]:
        """The files that should hold samples and are not there."""
        paths = dict.fromkeys(self.folder / span.source for span in self.spans)
        return [path for path in paths if not path.is_file()]

    def require_complete(self) -> None:
        """Raise unless the run is finished."""
        if not self.complete:
            raise InputError(f"{self.path} is unfinished. Run the command that started it again, with --resume.")

    def require_whole(self) -> None:
        """Raise unless the run is finished and every file with its samples is there."""
        self.require_complete()
        if missing := self.missing_sources():
            others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            raise InputError(
                f"{self.path} is missing the shard {missing[0]}{others}. The folder {self.folder.name} has to stay "
                "beside it. Put back what is missing, or run the job with --resume to draw those rows again."
            )

    def require_samples(self) -> None:
        """Raise unless the result is whole, and has realizations."""
        self.require_whole()
        if not self.count:
            raise InputError(f"{self.path} has a model but no samples. Draw some with `hpcstoch sample`.")

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """The rows of ``read(start, stop)``, some 16 MB at a time, for results that do not fit in memory.

        Parameters
        ----------
        start, stop : int, optional
            As in ``read``.

        Returns
        -------
        iterator of numpy.ndarray
            Consecutive realizations, each array shaped ``(rows, *shape)``.
        """
        self.require_whole()
        if not self.stores_samples:
            raise InputError(
                f"{self.path} keeps no samples (output.store_samples). `hpcstoch sample` draws them again."
            )
        start, stop, _ = slice(start, stop).indices(self.count)
        rows = self._rows_in(_CHUNK_BYTES)
        return read_spans(self.folder, self.spans, self.first + start, self.first + stop, rows=rows)

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Some of the samples: ``samples[start:stop]``, without reading the others.

        Parameters
        ----------
        start, stop : int, optional
            Rows of this file, as in a slice. Row 0 is realization ``first``.

        Returns
        -------
        numpy.ndarray
            Shaped ``(rows, *shape)``, in the precision that was stored.
        """
        chunks = self.chunks(start, stop)
        rows = range(self.count)[start:stop]
        out = np.empty((len(rows), *self.shape), self.record.dtype)
        filled = 0
        for chunk in chunks:
            out[filled : filled + len(chunk)] = chunk
            filled += len(chunk)
        return out

    @property
    def samples(self) -> np.ndarray:
        """All realizations, shaped ``(count, *shape)``. Each use reads them again; see also ``read`` and ``chunks``."""
        return self.read()

    def plots(self) -> Iterator[tuple[str, "Figure"]]:
        """The method's plots and those of the quantity, each as a name and a Matplotlib figure."""
        self.require_samples()
        rows = min(self.count, self._rows_in(_PLOTTED_BYTES))
        if self.stores_samples:
            first = self.read(0, rows).astype(np.float64, copy=False)
        else:
            first = self.model.sample(
                min(rows, _REDRAWN_BLOCKS * self.model.block_size), seed=self.seed, first=self.first
            )
        return itertools.chain(self.model.plots(self._evidence(), first), self._quantity_plots())

    def _quantity_plots(self) -> Iterator[tuple[str, "Figure"]]:
        if self.quantity is None or len(self.failures) == self.count:
            return
        from hpcstoch.campaign.quantity.plots import plots
        from hpcstoch.campaign.quantity.statistics import Sample

        with reading(self.path, _DAMAGE_REMEDY) as file:
            form = form_in(file["quantity"])
            values = file["quantity/values"][: max(1, _PLOTTED_VALUES // form.size)]
        failed = np.array([number for number in self.failures if number < self.first + len(values)], np.int64)
        sample = Sample(values, self.first, failed, self.model.independent_groups)
        yield from plots(sample, form.labels, self.quantity.get("exceedance"))

    def _evidence(self) -> Evidence:
        """The stored statistics or, since format 1 stored others, those of the first blocks drawn again."""
        sums = self.stored("statistics")
        if ROWS_SUMMED in sums:
            return Evidence(int(sums[ROWS_SUMMED]), sums)
        try:
            return self.model.evidence(min(self.count, _REDRAWN_BLOCKS * self.model.block_size), self.seed, Team())
        except InputError:  # the model draws only with the user's own functions, which no file holds
            return Evidence(self.count, sums)

    def info(self) -> dict[str, Any]:
        """What ``hpcstoch info --json`` prints, as a dict: the state, the checks, the method's figures and the job."""
        has_all_files = not self.missing_sources()
        state = {
            "method": self.method,
            "complete": self.complete and has_all_files,
            "converged": self.converged,
            "ok": self.ok and has_all_files,
            "format_version": self.format_version,
            "seed": self.seed,
            "first": self.first,
            "samples": self.count,
            "shape": [self.count, *self.shape],
            "checks": [asdict(check) | {"passed": check.status != "fail"} for check in self.checks],
        }
        figures = {key: value for key, value in self.figures.items() if key not in state}
        details = {"quantity": self.quantity, "job": self.job, "provenance": self.provenance}
        if not self.complete:
            details["progress"] = asdict(progress_of(self.path, self.record))
        return plain_data(state | figures | details)

    def _checks_with(self, status: Status) -> list[str]:
        return [check.name for check in self.checks if check.status == status]

    def _rows_in(self, size: int) -> int:
        """How many realizations fit in ``size`` bytes as doubles, and at least one."""
        row_bytes = np.dtype(np.float64).itemsize * math.prod(self.shape)
        return max(1, size // row_bytes)
