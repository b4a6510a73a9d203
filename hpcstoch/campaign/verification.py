"""Compare what a finished result holds with the checksums that its run stored."""

from collections.abc import Iterator

from hpcstoch.campaign.gaps import RowRange, overlapping
from hpcstoch.campaign.record import model_checksum
from hpcstoch.campaign.reporter import Reporter
from hpcstoch.campaign.result import Result
from hpcstoch.core.model import Model
from hpcstoch.errors import InputError
from hpcstoch.io.store.durable import reading
from hpcstoch.io.store.pieces import DRAW_AGAIN, REDRAW, Span, blocks_between, checksum
from hpcstoch.parallel.progress import SharedProgress
from hpcstoch.parallel.team import Team

#: The realizations from the first to the last that are damaged, or why their file cannot be read.
_Damage = range | str


def faults_of(team: Team, result: Result, reporter: Reporter) -> list[str]:
    """Read the model and every sample, and describe each fault with its remedy. Collective."""
    result.require_complete()
    faults = list(filter(None, [team.on_root(lambda: fault_in_model(result))]))
    missing = team.on_root(result.missing_sources)
    for path in missing:
        faults.append(f"the shard {path} is missing. Put it back, or run the job with --resume to draw its rows again.")
    if not result.stores_samples:
        return faults

    share = team.share(result.count)
    run = RowRange(result.first + share.start, result.first + share.stop)
    spans = [span for span in overlapping(result.spans, run) if result.folder / span.source not in missing]
    progress = SharedProgress(team, on_total=lambda done: reporter.verifying(done, result.count))
    with team.guard():
        try:
            own = {span: _damage_in(result, span, run, progress) for span in spans}
        finally:
            progress.finish(gave_up=False)
    damages: dict[Span, list[_Damage]] = {}
    for of_rank in team.gather({span: damage for span, damage in own.items() if damage}):
        for span, damage in of_rank.items():
            damages.setdefault(span, []).append(damage)
    return faults + [_described(result, span, found) for span, found in damages.items()]


def fault_in_model(result: Result) -> str | None:
    if model_checksum(result.stored("model")) == _expected_checksum(result):
        return None
    return f"{result.path}: the model does not match its checksum. Run the job again with --overwrite."


def checksum_when_stored_again(result: Result, model: Model) -> str:
    """What to expect of a file that this release writes the ``model`` of ``result`` to. Damage stays noticeable."""
    found = model_checksum(model)
    expected = _expected_checksum(result)
    return found if found == expected or fault_in_model(result) is None else expected


def _expected_checksum(result: Result) -> str:
    return result.record.stored_checksum or result.record.model_checksum


def _damage_in(result: Result, span: Span, run: RowRange, progress: SharedProgress) -> _Damage:
    """In the blocks of ``span`` that begin within ``run``."""
    damaged = range(0)
    try:
        with reading(result.folder / span.source, _remedy(result)) as file:
            dataset = file["samples"]
            for start, stop, expected in _blocks(result, max(span.start, run.start), min(span.stop, run.stop)):
                if checksum(dataset[span.row_of(start) : span.row_of(stop)]) != expected:
                    damaged = range(damaged.start if damaged else start, stop)
                progress.done += stop - start
                progress.poll()
    except InputError as error:
        return str(error)
    return damaged


def _blocks(result: Result, start: int, stop: int) -> Iterator[list[int]]:
    with reading(result.path, DRAW_AGAIN) as file:
        yield from blocks_between(file["campaign/checksums"], start, stop)


def _described(result: Result, span: Span, damages: list[_Damage]) -> str:
    """One message for what the ranks, in their order, have found in ``span``."""
    runs = []
    for damage in damages:
        if isinstance(damage, str):
            return damage
        runs.append(damage)
    return (
        f"{result.folder / span.source} is damaged: realizations {runs[0][0]} to {runs[-1][-1]} do not match their "
        f"checksums. {_remedy(result)}"
    )


def _remedy(result: Result) -> str:
    return DRAW_AGAIN if result.self_contained else REDRAW
