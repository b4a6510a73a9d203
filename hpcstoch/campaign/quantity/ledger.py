"""The finished calls of a run. Each rank keeps two journals in the parts folder: one of values, and one of failures."""

import functools
import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcstoch.campaign.quantity.forms import Form
from hpcstoch.campaign.workspace import Workspace
from hpcstoch.io.store.durable import replacing
from hpcstoch.io.store.journal import Journal, records_in


class Values(NamedTuple):
    """Those of consecutive realizations."""

    first: int
    form: Form
    rows: np.ndarray  # (realizations, form.size)

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + len(self.rows))

    def encoded(self) -> bytes:
        """A line of JSON, and then the doubles."""
        return b"[%d,%b\n%b" % (self.first, _text_of(self.form), self.rows.astype("<f8", copy=False).tobytes())

    @staticmethod
    def outline(record: bytes) -> tuple[int, bytes, int]:
        """The first realization of an encoded record, the text of its form, and the bytes of its doubles."""
        comma = record.index(b",")
        line_end = record.index(b"\n")
        return int(record[1:comma]), record[comma + 1 : line_end], len(record) - line_end - 1


@functools.lru_cache
def _text_of(form: Form) -> bytes:
    """The rest of a record's line, after the number of its first realization."""
    return json.dumps(form).encode().removeprefix(b"[")


@functools.lru_cache
def form_from(text: bytes) -> Form:
    shape, names = json.loads(b"[" + text)
    return Form(tuple(shape), tuple(names))


@dataclass(frozen=True)
class Account:
    """Where the calls for some realizations stand."""

    form: Form | None  # that of most values, or None if there is no value
    failures: dict[int, str]  # the cause, by the number of the realization
    misfits: dict[int, str]  # the same for values of another form, which are no use
    missing: list[range]  # with neither a value that fits nor a failure

    @property
    def never_called(self) -> list[range]:
        return without(self.missing, singly(self.misfits))


class Ledger:
    """The journals of the run with this ``token``."""

    def __init__(self, workspace: Workspace, token: str) -> None:
        self._folder = workspace.folder
        self._token = token

    def journal(self, kind: str, writer: int | str) -> Journal:
        """The journal of ``"values"`` or of ``"failures"`` to which one ``writer`` appends."""
        return Journal(self._folder / f"{self._token}-{kind}-{writer}.log")

    def take_over(self, source: str, values: Iterable[Values], failures: dict[int, str]) -> None:
        """Enter the calls that a result or a piece holds, in place of those taken from that ``source`` before."""
        records = {
            "values": (run.encoded() for run in values),
            "failures": (encoded_failure(number, cause) for number, cause in failures.items()),
        }
        for kind, encoded in records.items():
            with replacing(self.journal(kind, source).path) as temporary:
                temporary.touch()
                journal = Journal(temporary)
                for record in encoded:
                    journal.append(record)
                journal.close()

    def start_rerun(self, version: str) -> None:
        """Forget the failures, unless this only resumes a rerun with the same ``version`` of the quantity."""
        marker = self._folder / f"{self._token}-rerun-{version}"
        if not marker.exists():
            for path in (*self.paths("failures"), *self.paths("rerun")):
                path.unlink()
            with replacing(marker) as temporary:
                temporary.touch()

    def has_values(self) -> bool:
        return any(next(records_in(path), None) for path in self.paths("values"))

    def account(self, numbers: range, runs: list[tuple[range, Form]]) -> Account:
        """``runs`` are those with values. It depends on what the calls gave, and not on their order or their ranks."""
        runs = sorted(runs, key=lambda run: run[0].start)
        counts: Counter[Form] = Counter()
        for run, other in runs:
            counts[other.unordered] += len(run)
        usual = max(counts, key=counts.__getitem__, default=None)
        form = next((other for _, other in runs if other.unordered == usual), None)
        without_value = without([numbers], [run for run, other in runs if other.unordered == usual])

        causes = dict(json.loads(record) for path in self.paths("failures") for record in records_in(path))
        failures = {number: causes[number] for number in _among(causes, without_value)}
        missing = without(without_value, singly(failures))
        odd = {number: other for run, other in runs if other.unordered != usual for number in run}
        misfits = {number: misfit(odd[number], form) for number in _among(odd, missing)}
        return Account(form, failures, misfits, missing)

    def paths(self, kind: str) -> list[Path]:
        return sorted(self._folder.glob(f"{self._token}-{kind}-*"))


def encoded_failure(number: int, cause: str) -> bytes:
    return json.dumps([number, cause]).encode()


def misfit(found: Form, usual: Form | None) -> str:
    return f"it returned {found}, and others {usual}; all need one shape"


def singly(numbers: Iterable[int]) -> list[range]:
    return [range(number, number + 1) for number in numbers]


def without(runs: list[range], removed: Iterable[range]) -> list[range]:
    """What is left of the ordered ``runs`` without the ``removed``, which may overlap and come in any order."""
    cuts = sorted((cut for cut in removed if cut), key=lambda cut: cut.start, reverse=True)
    left = []
    removed_until = 0
    for run in runs:
        start = max(run.start, removed_until)
        while cuts and cuts[-1].start < run.stop:
            cut = cuts.pop()
            left.append(range(start, cut.start))
            removed_until = max(removed_until, cut.stop)
            start = max(start, removed_until)
        left.append(range(start, run.stop))
    return [run for run in left if run]


def _among(numbers: Iterable[int], runs: list[range]) -> list[int]:
    """Those of ``numbers`` that lie in the ordered ``runs``, in order."""
    ordered = np.array(sorted(numbers), np.int64)
    edges = np.array([edge for run in runs for edge in (run.start, run.stop)], np.int64)
    return ordered[np.searchsorted(edges, ordered, side="right") % 2 == 1].tolist()
