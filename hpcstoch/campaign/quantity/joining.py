"""Put the values in the journals in order. Each rank reads some journals, and rank 0 gets a window at a time."""

import os
from array import array
from collections.abc import Iterator

import numpy as np

from hpcstoch.campaign.quantity.forms import Form
from hpcstoch.campaign.quantity.ledger import Account, Ledger, Values, form_from
from hpcstoch.io.store.journal import located_records
from hpcstoch.parallel.team import Team

_WINDOW_VALUES = 2**21  # 16 MB, and as much again for their numbers
_DOUBLE_BYTES = 8

# Where the values of consecutive realizations lie. ``form`` and ``journal`` are places in lists.
_ENTRY = np.dtype([(name, np.int64) for name in ("start", "stop", "form", "journal", "offset")])


def window_length(form: Form) -> int:
    """The realizations whose values rank 0 gets at a time."""
    return max(1, _WINDOW_VALUES // form.size)


class JoinedCalls:
    """The finished calls for the realizations ``numbers``. To make one is collective."""

    def __init__(self, team: Team, ledger: Ledger, numbers: range) -> None:
        self._team = team
        self._ledger = ledger
        self._numbers = numbers
        paths = team.on_root(lambda: ledger.paths("values"))
        self._paths = [paths[index] for index in team.share(len(paths))]
        entries, own_forms = self._scan()
        self._forms = sorted({form for forms in team.gather(own_forms) for form in forms})
        entries["form"] = np.array([self._forms.index(form) for form in own_forms], np.int64)[entries["form"]]
        self._entries = entries
        self._by_start = np.argsort(entries["start"], kind="stable")
        self._starts = entries["start"][self._by_start]
        self._longest = int((entries["stop"] - entries["start"]).max(initial=0))
        self._runs = [run for window in self._windows(_WINDOW_VALUES) for run in self._runs_in(window)]

    def account(self) -> Account:
        """For rank 0."""
        return self._ledger.account(self._numbers, self._runs)

    def in_order(self, form: Form) -> Iterator[np.ndarray]:
        """All values, a window at a time and NaN where none has this ``form``. Collective; only rank 0 gets rows."""
        for window in self._windows(window_length(form)):
            places, rows = self._read(window, form)
            places = self._team.collect(places)
            rows = self._team.collect(rows)
            ordered = np.full((len(window) if self._team.rank == 0 else 0, form.size), np.nan)
            ordered[places] = rows
            yield ordered.reshape(len(ordered), *form.shape)

    def _scan(self) -> tuple[np.ndarray, list[Form]]:
        """An entry for each record of this rank's journals, and the forms that they refer to."""
        entries = array("q")
        forms: list[Form] = []
        known: dict[bytes, tuple[int, int]] = {}  # by its text, the place of a form and the bytes of one value
        for journal, path in enumerate(self._paths):
            for end, record in located_records(path):
                first, text, size = Values.outline(record)
                if text not in known:
                    forms.append(form_from(text))
                    known[text] = len(known), _DOUBLE_BYTES * forms[-1].size
                form, row_bytes = known[text]
                entries.fromlist([first, first + size // row_bytes, form, journal, end - size])
        return np.frombuffer(entries, _ENTRY), forms

    def _windows(self, length: int) -> Iterator[range]:
        return (self._numbers[low : low + length] for low in range(0, len(self._numbers), length))

    def _entries_in(self, window: range) -> np.ndarray:
        """This rank's entries that reach into ``window``, in the order of the journals."""
        low, high = np.searchsorted(self._starts, [window.start - self._longest, window.stop])
        entries = self._entries[np.sort(self._by_start[low:high])]
        return entries[entries["stop"] > window.start]

    def _runs_in(self, window: range) -> list[tuple[range, Form]]:
        """On rank 0, the longest runs of realizations in ``window`` that have values of one form. Collective."""
        entries = self._entries_in(window)
        own = np.column_stack([entries["start"], entries["stop"], entries["form"]])
        starts, stops, forms = self._team.collect(own).T
        runs = []
        for index in np.unique(forms):
            # A run ends where as many entries have stopped as have started.
            its_starts = np.sort(starts[forms == index]).clip(min=window.start)
            its_stops = np.sort(stops[forms == index]).clip(max=window.stop)
            breaks = its_starts[1:] > its_stops[:-1]
            edges = zip(its_starts[np.r_[True, breaks]].tolist(), its_stops[np.r_[breaks, True]].tolist(), strict=True)
            runs += [(range(start, stop), self._forms[index]) for start, stop in edges]
        return runs

    def _read(self, window: range, form: Form) -> tuple[np.ndarray, np.ndarray]:
        """This rank's values in ``window``, with their columns as in ``form``, and before them their places in it."""
        entries = self._entries_in(window)
        fitting = [index for index, other in enumerate(self._forms) if other.unordered == form.unordered]
        entries = entries[np.isin(entries["form"], fitting)]
        starts = entries["start"].clip(min=window.start)
        counts = entries["stop"].clip(max=window.stop) - starts
        row_bytes = _DOUBLE_BYTES * form.size
        offsets = entries["offset"] + (starts - entries["start"]) * row_bytes

        doubles = bytearray()
        edges = np.searchsorted(entries["journal"], np.arange(len(self._paths) + 1))
        for path, low, high in zip(self._paths, edges[:-1], edges[1:], strict=True):
            if low < high:
                with path.open("rb") as file:
                    for offset, count in zip(offsets[low:high].tolist(), counts[low:high].tolist(), strict=True):
                        doubles += os.pread(file.fileno(), count * row_bytes, offset)
        rows = np.frombuffer(doubles, "<f8").reshape(counts.sum(), form.size)

        forms_of_rows = np.repeat(entries["form"], counts)
        for index in fitting:
            if self._forms[index] != form:
                columns = [self._forms[index].names.index(name) for name in form.names]
                rows[forms_of_rows == index] = rows[forms_of_rows == index][:, columns]
        rows_before = np.cumsum(counts) - counts
        return np.repeat(starts - window.start - rows_before, counts) + np.arange(len(rows)), rows
