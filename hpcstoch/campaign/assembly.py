"""Write a result file: from its record and model alone while the run lasts, and from its pieces at the end."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcstoch.campaign.gaps import row_count
from hpcstoch.campaign.gathering import Gathering
from hpcstoch.campaign.quantity.columns import Statisticians
from hpcstoch.campaign.quantity.joining import JoinedCalls
from hpcstoch.campaign.quantity.ledger import Ledger
from hpcstoch.campaign.quantity.stored import NO_VALUE, write_quantity
from hpcstoch.campaign.record import Record, new_token, plain_data
from hpcstoch.campaign.result import FORMAT_VERSION, Result
from hpcstoch.campaign.storing import Store
from hpcstoch.campaign.workspace import Workspace
from hpcstoch.core.checks import Check
from hpcstoch.core.model import Evidence, Model
from hpcstoch.io.store.durable import Draft, free_space
from hpcstoch.io.store.laid_out import shared_frame
from hpcstoch.io.store.pieces import (
    ROWS_SUMMED,
    Piece,
    Span,
    piece_name,
    read_checksums,
    read_piece,
    read_sums,
    usable_sums,
)
from hpcstoch.io.store.samples import link_samples, name_axes
from hpcstoch.io.store.tree import write_tree
from hpcstoch.parallel.exact import Sums, merge_sums, values_of

_CHECKSUMS_A_CHUNK = 2**9  # 12 kB, which even the smallest result takes


@dataclass
class _Totals:
    """What the pieces of a result add up to. With their checksums it is the group /campaign, for extending and merging.

    A last block that the number of samples cuts off is the tail. Its sums stay apart, for an extension to drop them.
    """

    body: Sums
    tail: Sums
    tail_start: int  # the first realization of the tail, or the end of the result if it has none

    def evidence(self, checksums: np.ndarray) -> Evidence:
        sums: Sums = {}
        merge_sums(sums, self.body)
        merge_sums(sums, self.tail)
        values = values_of(sums)
        return Evidence(int(values.get(ROWS_SUMMED, 0)), values, checksums)


class _Quantity:
    """The calls of a result, on their way to rank 0. To make one is collective."""

    def __init__(self, gathering: Gathering) -> None:
        store = gathering.store
        record = store.record
        self._record = record
        self._check_stop = partial(gathering.check_stop, "with all calls of the quantity finished")
        self._statisticians = Statisticians(store.team, store.model.independent_groups, self._check_stop)
        self._calls = JoinedCalls(store.team, Ledger(store.workspace, record.token), range(record.first, record.stop))
        self._account = self._calls.account() if store.team.rank == 0 else None
        self._form = store.team.broadcast(self._account and self._account.form) or NO_VALUE

    def write(self, draft: Draft) -> list[Check]:
        """For rank 0, while the others ``assist``."""
        assert self._account is not None
        return write_quantity(draft, self._account, self._values(), self._record, self._statisticians)

    def assist(self) -> None:
        for _window in self._values():
            pass
        self._statisticians.assist()

    def _values(self) -> Iterator[np.ndarray]:
        """Collective. If they are many, a stop leaves them to the next run."""
        for index, window in enumerate(self._calls.in_order(self._form)):
            if index > 0:
                self._check_stop()
            yield window


def write_unfinished(workspace: Workspace, record: Record, model: Model | None) -> None:
    """Replace the result by one that says whose work the parts folder holds. Not collective."""
    with Draft(workspace.folder).becoming(workspace.output) as file:
        _write_description(file, record, model, evidence=None, checks=[])
        file.attrs["complete"] = False


def assemble(gathering: Gathering, spans: list[Span], *, pack: bool = False) -> None:
    """Write the complete result from the pieces of ``spans``, which cover it. Collective. May raise ``Stopped``.

    With ``pack`` it is one file, whatever its record asks for.
    """
    store = gathering.store
    team = store.team
    spans = sorted(spans, key=lambda span: span.start)
    has_rows = store.record.output["store_samples"] and bool(spans)
    pack = store.may_share and (pack or store.record.is_packed_at(store.sample_bytes))
    in_place = has_rows and not store.storage.compressed and _fill_shared_file(gathering, spans, insist=pack)
    linked = has_rows and not in_place and not pack
    if linked:
        spans = gathering.into_fewer_shards(spans)
        sources = sorted({span.source for span in spans})
        team.map(lambda index: store.workspace.keep_source(sources[index]), len(sources))
    totals = _add_up(store, spans)
    quantity = _Quantity(gathering) if store.record.job["quantity"] and spans else None
    if team.rank == 0:
        _write_complete(gathering, spans, totals, quantity, in_place=in_place, linked=linked)
    else:  # supply rank 0, in the order in which it writes
        if has_rows and not in_place and not linked:
            for _chunk in gathering.compressed_chunks(spans):
                pass
        if quantity:
            quantity.assist()
    team.barrier()


def _fill_shared_file(gathering: Gathering, spans: list[Span], *, insist: bool) -> bool:
    """Bring all rows into the shared file, if it is to become the result, and say whether it is. Collective."""
    store = gathering.store
    if not (insist or store.shares_a_file):
        return False
    outside = gathering.rows_outside(spans)
    needed = row_count(outside) * store.storage.row_bytes
    if not insist and store.team.on_root(lambda: needed > free_space(store.shared_path)):
        gathering.reporter.note("The disk has no room to copy the samples into one file, so they stay in shards.")
        return False
    gathering.fill_shared_file(spans, outside)
    return True


def adopt(workspace: Workspace, token: str, result: Result) -> tuple[list[Span], dict[str, Path]]:
    """Make the samples of a complete result pieces of ``token``, with no copy.

    Returns their spans, and for each of their sources the file that it stands for.
    """
    spans = []
    new_names = {"": ""}  # a piece whose samples are not stored has no source, and keeps none
    for piece in _pieces_of(result):
        source = piece.span.source
        if source not in new_names:
            new_names[source] = f"{token}-from-{piece.span.start}.h5"
            workspace.add_source(result.folder / source, new_names[source])
        piece.span = replace(piece.span, source=new_names[source])
        workspace.add_piece(token, piece)
        spans.append(piece.span)
    return spans, {name: result.folder / source for source, name in new_names.items()}


def _pieces_of(result: Result) -> Iterator[Piece]:
    """The pieces of a complete result, with sources that are names in ``result.folder``."""
    if not result.self_contained:
        for span in result.spans:
            yield read_piece(result.folder / piece_name(result.record.token, span))
        return
    stored = result.stored("campaign")
    first = result.first
    source = result.spans[0].source if result.stores_samples else ""
    tail_start = stored["tail_start"]
    checksums = stored["checksums"]
    body_blocks = np.searchsorted(checksums[:, 0], np.uint64(tail_start))
    if first < tail_start:
        yield Piece(Span(first, tail_start, source), checksums[:body_blocks], usable_sums(stored["body"]))
    if tail_start < result.record.stop:
        span = Span(tail_start, result.record.stop, source, offset=tail_start - first)
        yield Piece(span, checksums[body_blocks:], usable_sums(stored["tail"]))


def _add_up(store: Store, spans: list[Span]) -> _Totals:
    """The totals of the pieces of the ordered ``spans``, of which each rank reads a share. Collective."""
    record = store.record
    team = store.team
    has_tail = bool(spans) and record.stop % store.storage.block_size > 0
    body: Sums = {}
    tail: Sums = {}
    for index in team.share(len(spans)):
        is_tail = has_tail and index == len(spans) - 1
        merge_sums(tail if is_tail else body, read_sums(store.workspace.piece_path(record.token, spans[index])))
    return _Totals(team.reduce_all(body), team.reduce_all(tail), spans[-1].start if has_tail else record.stop)


def _write_complete(
    gathering: Gathering,
    spans: list[Span],
    totals: _Totals,
    quantity: _Quantity | None,
    *,
    in_place: bool,
    linked: bool,
) -> None:
    """``in_place``, the shared file becomes the result. If ``linked``, the samples stay in their shards."""
    store = gathering.store
    workspace = store.workspace
    record = store.record
    model = store.model
    # A file that stands alone takes a new token, which disowns its pieces even if we die before removing them.
    final = record if linked else replace(record, token=new_token())

    draft = Draft(workspace.folder, reopen=store.shared_path if in_place else None)
    with draft.becoming(workspace.output) as file:
        campaign = file.create_group("campaign")
        write_tree(campaign, totals)
        evidence = totals.evidence(_write_checksums(campaign, store, spans))
        checks = _checks_of(model, evidence, record.samples)
        if record.output["store_samples"]:
            if linked:
                link_samples(file, workspace.folder.name, spans, store.storage)
                write_tree(campaign, {"folder": workspace.folder.name, "spans": spans})
            elif not in_place:
                _copy_compressed(gathering, spans, draft)
            name_axes(file, model.layout)
        if quantity:
            checks += quantity.write(draft)
        _write_description(file, final, model, evidence=evidence if evidence.count else None, checks=checks)
        write_tree(file, {"statistics": evidence.sums})
        if evidence.count and (maps := model.pointwise(evidence)):
            write_tree(file, {"pointwise": maps})
        file.attrs["complete"] = True

    needed = {span.source for span in spans if span.source} | {piece_name(record.token, span) for span in spans}
    frames = {shared_frame(workspace.folder / name).name for name in needed}
    workspace.clean(final.token, keep=needed | frames)


def _write_checksums(group: h5py.Group, store: Store, spans: list[Span]) -> np.ndarray:
    """Copy those of the pieces, and return them without their ranges: 8 bytes a block, on rank 0 alone."""
    dataset = group.create_dataset("checksums", (0, 3), np.uint64, maxshape=(None, 3), chunks=(_CHECKSUMS_A_CHUNK, 3))
    bare = array("Q")
    for span in spans:
        checksums = read_checksums(store.workspace.piece_path(store.record.token, span))
        dataset.resize(len(bare) + len(checksums), axis=0)
        dataset[len(bare) :] = checksums
        bare.frombytes(checksums[:, 2].tobytes())
    return np.frombuffer(bare, np.uint64)


def _copy_compressed(gathering: Gathering, spans: list[Span], draft: Draft) -> None:
    store = gathering.store
    dataset = store.storage.create(draft.file, store.record.samples)
    for chunk in gathering.compressed_chunks(spans):
        chunk.write_to(dataset)
        draft.check()


def _checks_of(model: Model, evidence: Evidence, samples: int) -> list[Check]:
    """The model's checks, and a note on any realizations that they leave out."""
    checks = model.all_checks(evidence)
    if evidence.count < samples:
        message = (
            f"{samples - evidence.count:,} of the {samples:,} realizations were stored in format 1, and the checks "
            "leave them out. `hpcstoch sample` draws the same ones again, and checks them all."
        )
        checks.append(Check("earlier_samples", "skip", message))
    return checks


def _write_description(
    file: h5py.File, record: Record, model: Model | None, *, evidence: Evidence | None, checks: list[Check]
) -> None:
    """Write what finished and unfinished results both have: attributes, provenance, checks, model and report."""
    file.attrs.update(format_version=FORMAT_VERSION, method=record.job["method"], seed=record.seed, first=record.first)
    write_tree(file.create_group("provenance"), record, as_text=("job", "inputs", "versions", "timings"))
    group = file.create_group("checks", track_order=True)
    for index, check in enumerate(checks):
        name = check.name.replace("/", "_")
        if name in group:
            name = f"{name}_{index}"
        write_tree(group.create_group(name), check)
    report: dict[str, Any] = {"figures": {}, "summary": [], "shape": []}
    if model:
        write_tree(file.create_group("model"), model)
        report = {"figures": model.figures(evidence), "summary": model.summary(evidence), "shape": model.layout.shape}
    write_tree(file.create_group("report"), plain_data(report), as_text=("figures",))
