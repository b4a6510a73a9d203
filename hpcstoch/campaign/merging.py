"""Join finished results into one, or pack one with shards into a single file. The ranks share the results."""

import itertools
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import xxhash

from hpcstoch.campaign import resources
from hpcstoch.campaign.agreement import owned_by_all, require_on_all_hosts
from hpcstoch.campaign.assembly import adopt, assemble
from hpcstoch.campaign.gaps import row_count
from hpcstoch.campaign.gathering import Gathering
from hpcstoch.campaign.quantity.history import take_over_result
from hpcstoch.campaign.quantity.ledger import Ledger
from hpcstoch.campaign.record import Record, differences, leaves, model_checksum, new_token
from hpcstoch.campaign.reporter import Reporter
from hpcstoch.campaign.result import Result
from hpcstoch.campaign.storing import Store
from hpcstoch.campaign.verification import fault_in_model
from hpcstoch.campaign.workspace import Workspace
from hpcstoch.core.spec import Draws
from hpcstoch.errors import InputError, Stopped
from hpcstoch.io.store.durable import replacing
from hpcstoch.io.store.pieces import Span
from hpcstoch.parallel.node_memory import held_once
from hpcstoch.parallel.stop import StopRequest
from hpcstoch.parallel.team import Team
from hpcstoch.parallel.threads import one_thread

_MOST_CHANGES_SHOWN = 4


class _Part(NamedTuple):
    """What every rank knows of one of the results."""

    first: int
    stop: int
    path: Path
    version: tuple[str, int]  # its token and its file's size, which change when it is written anew
    whole: list[int] | None
    processors: list[str]
    seconds: float  # of sampling


@dataclass
class Merge:
    """Joins results that hold consecutive ranges from one model and seed. The inputs may be deleted afterwards."""

    team: Team
    paths: list[Path]
    output: Path
    _: KW_ONLY
    resume: bool = False  # accept an output that is this merge already; an unfinished one goes on in any case
    overwrite: bool = False
    pack: bool = False  # end with one file, whatever the parts' job asks for
    partial: bool = False  # allow that tasks are missing at the ends of an array
    stop: StopRequest = field(default_factory=StopRequest)
    reporter: Reporter = field(default_factory=Reporter)

    def carry_out(self) -> Result:
        """Collective. Raises ``Stopped``, on every rank, if a stop is requested before the end."""
        team = self.team
        self._workspace = Workspace(self.output)
        with team.guard(), one_thread():
            parts = self._parts()
            record = team.on_root(lambda: self._record_of(parts))
            with owned_by_all(team, self._workspace, self.reporter):
                if team.on_root(lambda: self._is_done(record)):
                    self.reporter.note(f"{self.output} is complete already.")
                else:
                    record.token = team.on_root(lambda: self._token(parts))
                    self._join_or_discard(parts, record)
            return team.on_root(lambda: Result(self.output))

    def _parts(self) -> list[_Part]:
        """Those that have samples, in order, or else the first."""
        require_on_all_hosts(self.team, self.paths)
        reference = self.team.on_root(lambda: Result(self.paths[0]))
        parts = sorted(self.team.map(lambda index: _part_at(self.paths[index], reference), len(self.paths)), key=_range)
        filled = [part for part in parts if part.first < part.stop] or parts[:1]
        _require_consecutive(filled)
        if not self.partial:
            _require_all_tasks(filled)
        return filled

    def _record_of(self, parts: list[_Part]) -> Record:
        head = Result(parts[0].path)
        if fault := fault_in_model(head):
            raise InputError(fault)
        return replace(
            head.record,
            job=head.job | {"samples": parts[-1].stop - head.first},
            timings={"sampling": sum(part.seconds for part in parts)},
            whole=head.record.whole if self.partial else None,
            processors=list(dict.fromkeys(kind for part in parts for kind in part.processors)),
        )

    def _is_done(self, record: Record) -> bool:
        """Whether an earlier run of this merge has finished. Raises if other work is in the way."""
        has_begun = not self.output.exists() and any(self._workspace.folder.glob("*-merging-*"))
        if self.overwrite or has_begun:
            return False
        if self.resume and self.output.exists():
            earlier = Result(self.output)
            is_alike = (earlier.first, earlier.count) == (record.first, record.samples)
            if is_alike and not _differences(earlier.record, record) and not earlier.missing_sources():
                return True
        self._workspace.refuse_existing("Replace it with --overwrite, or name another with -o.")
        return False

    def _token(self, parts: list[_Part]) -> str:
        """That of an unfinished merge of the same parts, or else a new one."""
        folder = self._workspace.folder
        identity = xxhash.xxh3_64_hexdigest(repr([(*_range(part), part.version) for part in parts]).encode())
        for marker in list(folder.glob("*-merging-*")):
            token, _, its_identity = marker.name.partition("-merging-")
            if token != self._token_in_use():
                if its_identity == identity:
                    return token
                self._workspace.discard(token)
        token = new_token()
        with replacing(folder / f"{token}-merging-{identity}") as temporary:
            temporary.touch()
        return token

    def _token_in_use(self) -> str | None:
        """That of the output, which a merge may have written just before it was killed."""
        try:
            return Result(self.output).record.token
        except InputError:
            return None

    def _join_or_discard(self, parts: list[_Part], record: Record) -> None:
        try:
            with self.team.guard():
                self._join(parts, record)
        except InputError:  # to resume would meet the same fault
            self.team.on_root(lambda: self._workspace.discard(record.token))
            raise

    def _join(self, parts: list[_Part], record: Record) -> None:
        team = self.team
        model = held_once(team, lambda: Result(parts[0].path).model)
        record.stored_checksum = team.on_root(lambda: model_checksum(model))
        resources.require_summable(record, model.block_size)
        store = Store(team, self._workspace, record, model)
        gathering = Gathering(store=store, stop=self.stop, reporter=self.reporter)
        spans: list[Span] = []
        for its_spans, origins in team.map(lambda index: self._take_over(parts[index], record.token), len(parts)):
            spans += its_spans
            gathering.origins |= origins
        if self.pack and record.output["store_samples"]:
            needed = row_count(gathering.rows_outside(spans)) * store.storage.row_bytes
            team.on_root(lambda: resources.require_disk(self.output, needed))
        assemble(gathering, spans, pack=self.pack)

    def _take_over(self, part: _Part, token: str) -> tuple[list[Span], dict[str, Path]]:
        if reason := self.stop.reason():
            raise Stopped(f"stopped by {reason} before any sample was copied")
        take_over_result(Ledger(self._workspace, token), part.path, part.first, with_failures=True)
        return adopt(self._workspace, token, Result(part.path))


def _range(part: _Part) -> tuple[int, int]:
    return part.first, part.stop


def _part_at(path: Path, reference: Result) -> _Part:
    result = Result(path)
    result.require_whole()
    record = result.record
    if changes := _differences(reference.record, record):
        raise InputError(
            f"{reference.path} and {path} differ in {'; '.join(changes[:_MOST_CHANGES_SHOWN])}. "
            "Merge only what was drawn from one model file with one seed."
        )
    version = record.token, path.stat().st_size
    seconds = record.timings.get("sampling", 0.0)
    return _Part(record.first, record.stop, path, version, record.whole, record.processors, seconds)


def _differences(one: Record, other: Record) -> list[str]:
    """Keys of the method that only the later release has are no difference: the model's checksum speaks for them."""
    earlier, later = sorted([one, other], key=lambda record: len(dict(leaves(record.job))))
    of_the_method = frozenset(key for key, _ in leaves(later.job) if key.partition(".")[0] not in Draws.model_fields)
    return differences(earlier, later, defaults=of_the_method)


def _require_consecutive(parts: list[_Part]) -> None:
    for before, after in itertools.pairwise(parts):
        expected = before.stop
        if after.first > expected:
            remedy = f"Draw them with `hpcstoch sample` and --first {expected} --samples {after.first - expected}."
            if before.whole and before.whole == after.whole:
                remedy = "They belong to other tasks of this array. Run those, and name their results too."
            raise InputError(
                f"there is a gap between {before.path} and {after.path}: "
                f"realizations {expected} to {after.first - 1} are missing. {remedy}"
            )
        if after.first < expected:
            raise InputError(
                f"{before.path} and {after.path} overlap from realization {after.first} on. Leave one out."
            )


def _require_all_tasks(parts: list[_Part]) -> None:
    first = parts[0].first
    stop = parts[-1].stop
    for part in parts:
        whole_first, whole_stop = part.whole or (first, stop)
        if whole_first < first or stop < whole_stop:
            missing = range(whole_first, first) or range(stop, whole_stop)
            raise InputError(
                f"{part.path} is a task of an array, whose realizations {missing[0]} to {missing[-1]} are missing. "
                "Name the results of all its tasks, or add --partial to merge only these."
            )
