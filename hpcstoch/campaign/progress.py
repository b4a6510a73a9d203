"""How far an unfinished run got, by the files in its parts folder. They are only read, since it may still go on."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from hpcstoch.campaign.gaps import gaps_between, row_count
from hpcstoch.campaign.quantity.ledger import Ledger, Values, form_from
from hpcstoch.campaign.record import Record
from hpcstoch.campaign.workspace import Workspace
from hpcstoch.errors import InputError
from hpcstoch.io.store.journal import records_in
from hpcstoch.io.store.pieces import Span, read_span

_DOUBLE_BYTES = 8


@dataclass(frozen=True)
class Progress:
    samples_wanted: int
    samples_done: int
    calls_done: int | None  # of the quantity, with a value. None if the job has none
    calls_failed: int | None
    fit_stage: str | None  # that of the fit's latest checkpoint
    last_saved: str | None  # when any work was last stored, in ISO 8601


def progress_of(output: Path, record: Record) -> Progress:
    workspace = Workspace(output.resolve())
    times = _times_of(workspace, record.token)
    checkpoint = max(times.keys() & workspace.checkpoint_paths(record.token), key=times.__getitem__, default=None)
    calls_done, calls_failed = _calls(workspace, record) if record.job["quantity"] else (None, None)
    last_saved = datetime.fromtimestamp(max(times.values()), UTC).isoformat(timespec="seconds") if times else None
    return Progress(
        samples_wanted=record.samples,
        samples_done=record.samples - row_count(gaps_between(_spans(workspace, record), record.first, record.stop)),
        calls_done=calls_done,
        calls_failed=calls_failed,
        fit_stage=checkpoint.stem.removeprefix(f"{record.token}-fit-") if checkpoint else None,
        last_saved=last_saved,
    )


def _times_of(workspace: Workspace, token: str) -> dict[Path, float]:
    times = {}
    for path in workspace.folder.glob(f"{token}-*"):
        with suppress(FileNotFoundError):
            times[path] = path.stat().st_mtime
    return times


def _spans(workspace: Workspace, record: Record) -> list[Span]:
    """In order. A piece that is damaged or has lost its rows counts for nothing."""
    spans = []
    for path in workspace.piece_paths(record.token):
        with suppress(InputError):
            span = read_span(path)
            if not span.source or (workspace.folder / span.source).exists():
                spans.append(span)
    return sorted(spans, key=lambda span: span.start)


def _calls(workspace: Workspace, record: Record) -> tuple[int, int]:
    """How many realizations have a value, and how many have failed."""
    ledger = Ledger(workspace, record.token)
    runs = []
    for path in ledger.paths("values"):
        with suppress(FileNotFoundError):
            for first, text, size in map(Values.outline, records_in(path)):
                form = form_from(text)
                runs.append((range(first, first + size // (_DOUBLE_BYTES * form.size)), form))
    account = ledger.account(range(record.first, record.stop), runs)
    failed = len(account.failures)
    return record.samples - failed - sum(map(len, account.missing)), failed
