"""One campaign from start to end: fit, sample, check, or whichever of them an earlier run left undone."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path

from hpcstoch.campaign import resources
from hpcstoch.campaign.agreement import hosts_by_processor, owned_by_all, processors_note
from hpcstoch.campaign.assembly import adopt, assemble, write_unfinished
from hpcstoch.campaign.fitting import StoredFit
from hpcstoch.campaign.gaps import RowRange, gaps_between, row_count, usable_spans
from hpcstoch.campaign.gathering import Gathering
from hpcstoch.campaign.quantity import history
from hpcstoch.campaign.quantity.calls import Caller
from hpcstoch.campaign.quantity.evaluation import Evaluation
from hpcstoch.campaign.quantity.ledger import Ledger
from hpcstoch.campaign.quantity.rows import Rows
from hpcstoch.campaign.record import Record, differences, model_checksum
from hpcstoch.campaign.reporter import Reporter
from hpcstoch.campaign.request import Request
from hpcstoch.campaign.result import Result
from hpcstoch.campaign.sampling import Sampling
from hpcstoch.campaign.storing import Store, checkpoint_seconds
from hpcstoch.campaign.verification import checksum_when_stored_again
from hpcstoch.campaign.workspace import Workspace
from hpcstoch.core.memory import explained_memory_errors, require_memory
from hpcstoch.core.model import Model
from hpcstoch.core.problem import Problem
from hpcstoch.errors import InputError
from hpcstoch.io.store.laid_out import restore_shared
from hpcstoch.io.store.pieces import Span
from hpcstoch.parallel.node_memory import held_once
from hpcstoch.parallel.stop import StopRequest
from hpcstoch.parallel.team import Team
from hpcstoch.parallel.threads import one_thread

# The packages whose version may decide the last bits of a sample.
_NUMERICAL_PACKAGES = ("hpcstoch", "numpy", "scipy", "numba")
_MOST_CHANGES_SHOWN = 8


@dataclass
class Campaign:
    """One run of a request, whose result goes to ``output``."""

    team: Team
    request: Request
    output: Path
    _: KW_ONLY
    resume: bool = False
    overwrite: bool = False
    rerun_failed: bool = False  # resume, and repeat the failed calls of a quantity that may have been corrected
    stop: StopRequest = field(default_factory=StopRequest)
    reporter: Reporter = field(default_factory=Reporter)

    def __post_init__(self) -> None:
        self._workspace = Workspace(self.output)
        self._record = replace(self.request.record, ranks=self.team.size)
        self._caller: Caller | None = None
        self._has_mixed_processors = False
        self.resume |= self.rerun_failed

    def carry_out(self) -> Result:
        """Collective. Raises ``Stopped``, on every rank, if a stop is requested before the end."""
        if self.resume and self.overwrite:
            option = "--rerun-failed" if self.rerun_failed else "--resume"
            raise InputError(f"{option} keeps earlier work and --overwrite discards it. Give one of them.")
        if self.rerun_failed and not self._record.job["quantity"]:
            raise InputError("--rerun-failed repeats calls of a quantity, and this job has none. Use --resume.")
        if self._record.output["writer"] == "mpio" and not self._record.shares_a_file:
            raise InputError('output.writer = "mpio" cannot compress. Use "auto" or "shards".')
        team = self.team
        with team.guard(), explained_memory_errors("the run"):
            require_memory(team, self.request.memory_bytes)
            with owned_by_all(team, self._workspace, self.reporter), self._loading_quantity(), one_thread():
                earlier, self._record = team.on_root(self._earlier_work)
                for note in self.request.record.notes:
                    self.reporter.note(note)
                if earlier and self._leaves_nothing_to_do(earlier):
                    self.reporter.note(f"{self.output} is complete already.")
                else:
                    self._fit_sample_and_check(earlier)
                return team.on_root(lambda: Result(self.output))

    @contextmanager
    def _loading_quantity(self) -> Iterator[None]:
        """Start the rank's worker early, so that it loads the user's code while we load ours."""
        if not self._record.job["quantity"]:
            yield
            return
        with closing(Caller.of(self._record, self._workspace.runs_folder, self.stop)) as self._caller:
            yield

    def _earlier_work(self) -> tuple[Result | None, Record]:
        """The result to go on from, if any, and the record of this run. For rank 0."""
        if not (self.resume and self.output.exists()):
            self._require_free_output()
            return None, self._record
        earlier = Result(self.output)
        self._require_same_campaign(earlier)
        self._note_changed_versions(earlier.record)
        self._workspace.clean(earlier.record.token)
        record = replace(earlier.record, job=self._record.job, ranks=self._record.ranks, whole=self._record.whole)
        return earlier, history.with_quantity_of(record, self._record)

    def _require_free_output(self) -> None:
        if self.output.resolve() in self.request.files:
            raise InputError(f"{self.output} is an input of this job. Name another output with -o.")
        if not self.overwrite:
            self._workspace.refuse_existing(
                "Go on with it or extend it with --resume, replace it with --overwrite, or name another with -o."
            )

    def _require_same_campaign(self, earlier: Result) -> None:
        if not earlier.self_contained and earlier.folder != self._workspace.folder.resolve():
            name = earlier.folder.name.removesuffix(".parts")
            raise InputError(f"{self.output} was written as {name}. Give it that name again to resume it.")
        old = earlier.record
        new = self._record
        changes = differences(old, new, self.request.defaults)
        if changes and old.job["quantity"] and new.job["quantity"]:
            beside_quantity = differences(history.with_quantity_of(old, new), new, self.request.defaults)
            if self.rerun_failed or not old.samples:
                changes = beside_quantity
            elif not beside_quantity:
                raise InputError(
                    f"cannot resume {self.output}, because this has changed: {changes[0]}. To keep the finished "
                    "values and compute only the failed and missing ones, add --rerun-failed. To compute all "
                    "anew, use --overwrite."
                )
        if new.first != old.first:
            changes.append(f"the first realization (from {old.first} to {new.first})")
        if new.samples < old.samples:
            changes.append(f"samples (from {old.samples} down to {new.samples}; it can only be raised)")
        if changes:
            raise InputError(
                f"cannot resume {self.output}, because this has changed: {'; '.join(changes[:_MOST_CHANGES_SHOWN])}. "
                "Undo that, start again with --overwrite, or name another output with -o."
            )

    def _note_changed_versions(self, old: Record) -> None:
        for name in _NUMERICAL_PACKAGES:
            version = self._record.versions[name]
            if version != old.versions[name]:
                note = (
                    f"Started with {name} {old.versions[name]} and resumed with {version}: the samples are "
                    "valid, but may differ from those of an unbroken run."
                )
                self.reporter.note(note)
                if note not in old.notes:
                    old.notes.append(note)

    def _note_processors(self) -> None:
        record = self._record
        hosts = hosts_by_processor(self.team)
        self._has_mixed_processors = len(hosts) > 1
        if note := processors_note(record.processors, hosts):
            self.reporter.note(note)
            if not hosts.keys() <= set(record.processors):
                record.notes.append(note)
        record.processors = list(dict.fromkeys([*record.processors, *hosts]))

    def _leaves_nothing_to_do(self, earlier: Result) -> bool:
        if not earlier.complete or earlier.record.stop != self._record.stop:
            return False
        if self.team.on_root(lambda: self._changes_quantity_of(earlier)):
            return False
        return self.team.on_root(lambda: self._has_all_files(earlier))

    def _has_all_files(self, earlier: Result) -> bool:
        spans = [] if earlier.self_contained else earlier.spans
        has_pieces = all(self._workspace.piece_path(earlier.record.token, span).exists() for span in spans)
        return has_pieces and not earlier.missing_sources()

    def _changes_quantity_of(self, earlier: Result) -> bool:
        """Whether this run has calls to repeat, or other statistics to take."""
        if not earlier.quantity:
            return False
        has_gaps = earlier.failures or earlier.quantity["not_finite"]
        if self.rerun_failed and (has_gaps or history.computes_otherwise(earlier.record, self._record)):
            return True
        # To write a result of format 1 anew drops its checks, which other quantiles are not worth.
        asked_for = ("thresholds", "quantiles") if earlier.format_version > 1 else ("thresholds",)
        return any(earlier.job["quantity"].get(key) != self._record.job["quantity"][key] for key in asked_for)

    def _fit_sample_and_check(self, earlier: Result | None) -> None:
        record = self._record
        self._note_processors()
        if self._caller:
            self._caller.wait_until_ready()
        if not earlier:
            self._require_disk(record.samples, self.request.model_bytes)
        model = self._model(earlier)
        resources.require_summable(record, model.block_size)
        store = Store(self.team, self._workspace, record, model)
        store.may_share = not earlier or all(span.source != store.shared_path.name for span in earlier.spans)
        origins = self.team.on_root(lambda: self._adopt(earlier))
        spans = self._stored_spans(model.block_size)
        gaps = gaps_between(spans, record.first, record.stop)
        if earlier:
            missing = row_count(gaps)
            self.reporter.note(f"Resuming with {record.samples - missing:,} samples stored.")
            self._require_disk(missing, model_bytes=0)
        evaluation = self._evaluation(model, earlier)
        if gaps:
            spans += self._sample(store, gaps, evaluation)
        if evaluation:
            with self._timed("quantity"):
                evaluation.finish(Rows(model, record, self._workspace.folder, spans))
        ranks = earlier.record.ranks if earlier else 1
        gathering = Gathering(store=store, stop=self.stop, reporter=self.reporter, origins=origins, earlier_ranks=ranks)
        assemble(gathering, spans)

    def _model(self, earlier: Result | None) -> Model:
        """The model that was given, stored earlier or fitted now. Afterwards the result file holds it."""
        source = self.request.source
        is_stored = earlier is not None and earlier.fitted
        if isinstance(source, Model):
            model = source
        elif is_stored:
            model = self._stored_model(source)
        else:
            model = self._fit(source, has_result_file=earlier is not None)
        if earlier and is_stored:
            self._record.stored_checksum = self.team.on_root(lambda: checksum_when_stored_again(earlier, model))
        else:
            self.team.on_root(lambda: self._store_model(model))
            if self._has_mixed_processors and isinstance(source, Problem):  # each has rounded the fit in its own way
                return self._stored_model(source)
        return model

    def _stored_model(self, problem: Problem) -> Model:
        return problem.attach(held_once(self.team, lambda: Result(self.output).model))

    def _store_model(self, model: Model) -> None:
        write_unfinished(self._workspace, self._record, model)
        self._workspace.clean(self._record.token, keep=set())

    def _evaluation(self, model: Model, earlier: Result | None) -> Evaluation | None:
        if self._caller is None:
            return None
        ledger = Ledger(self._workspace, self._record.token)
        self.team.on_root(lambda: self._take_over_calls(ledger, model, earlier))
        return Evaluation(
            team=self.team,
            caller=self._caller,
            ledger=ledger,
            model=model,
            record=self._record,
            stop=self.stop,
            reporter=self.reporter,
            rerun_failed=self.rerun_failed,
        )

    def _take_over_calls(self, ledger: Ledger, model: Model, earlier: Result | None) -> None:
        """Bring the journals to the state that this run starts from. For rank 0."""
        record = self._record
        if self.rerun_failed:
            ledger.start_rerun(history.version_of(record))
        if earlier is None or not earlier.fitted:
            return
        if earlier.complete:
            history.take_over_result(ledger, earlier.path, earlier.first, with_failures=not self.rerun_failed)
        elif earlier.format_version == 1:
            history.take_over_pieces(ledger, self._workspace.piece_paths(record.token))
        if history.computes_otherwise(earlier.record, record):
            if ledger.has_values() and history.CORRECTED not in record.notes:
                record.notes.append(history.CORRECTED)
            if not earlier.complete:
                write_unfinished(self._workspace, record, model)

    def _fit(self, problem: Problem, has_result_file: bool) -> Model:
        context = StoredFit(
            self.team,
            self._record,
            self._workspace,
            stop=self.stop,
            reporter=self.reporter,
            checkpoint_seconds=checkpoint_seconds(self._record, self.team.size),
            has_result_file=has_result_file,
        )
        with self._timed("fit"):
            model = problem.fit(context)
        self.stop.progressed = True
        self._record.model_checksum = self.team.on_root(lambda: model_checksum(model))
        return model

    def _adopt(self, earlier: Result | None) -> dict[str, Path]:
        """Make pieces of a finished result that has none, and return their origins. For rank 0."""
        if not (earlier and earlier.complete and earlier.self_contained):
            return {}
        _spans, origins = adopt(self._workspace, self._record.token, earlier)
        return origins

    def _stored_spans(self, block_size: int) -> list[Span]:
        """The realizations that earlier runs stored, and that this one can keep."""
        workspace = self._workspace
        record = self._record

        def find_pieces() -> list[Path]:
            for shared in workspace.shared_paths(record.token):
                restore_shared(shared)
            return workspace.piece_paths(record.token)

        paths = self.team.on_root(find_pieces)
        spans = self.team.map(lambda index: workspace.surviving_span(paths[index]), len(paths))
        surviving = [span for span in spans if span is not None]
        return usable_spans(surviving, record.first, record.stop, block_size)

    def _sample(self, store: Store, gaps: list[RowRange], evaluation: Evaluation | None) -> list[Span]:
        with self._timed("sampling"), closing(store.writer()) as writer, self.team.guard():
            sampling = Sampling(
                team=self.team,
                model=store.model,
                record=self._record,
                workspace=self._workspace,
                writer=writer,
                evaluation=evaluation,
                stop=self.stop,
                reporter=self.reporter,
                checkpoint_seconds=store.checkpoint_seconds,
            )
            return sampling.fill(gaps)

    def _require_disk(self, samples: int, model_bytes: float) -> None:
        needed = self.request.disk_bytes(samples, model_bytes)
        self.team.on_root(lambda: resources.require_disk(self.output, needed))

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._record.timings[phase] = round(time.perf_counter() - start, 4)
