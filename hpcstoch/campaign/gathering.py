"""Copy rows that lie in other files into the one that becomes the result, or into fewer shards.

The ranks share this work, compare each block with its checksum, stop on request, and go on where they stopped.
Only a compressed file is begun anew.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcstoch.campaign.gaps import RowRange, block_count, gaps_between, overlapping, row_count, runs_in
from hpcstoch.campaign.record import Record
from hpcstoch.campaign.reporter import Reporter
from hpcstoch.campaign.storing import Store
from hpcstoch.campaign.workspace import Workspace
from hpcstoch.errors import InputError, Stopped
from hpcstoch.io.store.chunks import Chunk, chunks_of
from hpcstoch.io.store.durable import free_space, reading
from hpcstoch.io.store.laid_out import copied_spans, mark_copied
from hpcstoch.io.store.pieces import DRAW_AGAIN, REDRAW, Piece, Span, blocks_between, checksum, read_piece
from hpcstoch.io.store.samples import FEW_SHARDS
from hpcstoch.io.store.writers import Writer
from hpcstoch.parallel.exact import Sums, merge_sums
from hpcstoch.parallel.partition import tiles
from hpcstoch.parallel.progress import SharedProgress
from hpcstoch.parallel.stop import StopRequest
from hpcstoch.parallel.team import Team

#: To call before so many rows are copied. Raises ``Stopped`` if the work has to end.
Tick = Callable[[int], None]

# What rank 0 is sent at once for a compressed file, before compression. That keeps 16 ranks busy, and its disk too.
_BYTES_A_ROUND = 2**28


@dataclass(kw_only=True)
class Gathering:
    """As one rank sees it."""

    store: Store
    stop: StopRequest
    reporter: Reporter
    origins: dict[str, Path] = field(default_factory=dict)  # the user's file behind each source that was adopted
    earlier_ranks: int = 1  # of the run that this one goes on from

    def __post_init__(self) -> None:
        self._team: Team = self.store.team
        self._workspace: Workspace = self.store.workspace
        self._record: Record = self.store.record

    def rows_outside(self, spans: list[Span]) -> list[RowRange]:
        """Those that the shared file still lacks. Collective."""
        record = self._record
        shared = self.store.shared_path
        inside = [span for span in spans if span.source == shared.name]
        copied = self._team.on_root(lambda: copied_spans(shared))
        return gaps_between(sorted(inside + copied, key=lambda span: span.start), record.first, record.stop)

    def fill_shared_file(self, spans: list[Span], outside: list[RowRange]) -> None:
        """Copy the rows ``outside`` from the ordered ``spans``. Collective."""
        size = self.store.storage.block_size
        with closing(self.store.shared_writer()) as writer, self._working(row_count(outside)) as tick:
            for run in runs_in(outside, size, self._team.share(block_count(outside, size))):
                self._copy(spans, run, writer, tick)

    def into_fewer_shards(self, spans: list[Span]) -> list[Span]:
        """The ordered ``spans``, joined if their files are many for so many ranks and the disk has room. Collective."""
        record = self._record
        shards = max(FEW_SHARDS // 2, self._team.size, self.earlier_ranks)
        sources = {span.source for span in spans}
        if len(sources) <= 2 * shards or not self._team.on_root(lambda: self._has_room_to_copy(sources)):
            return spans

        def shard_of(span: Span) -> int:
            is_tail = span is spans[-1] and record.stop % self.store.storage.block_size > 0
            return shards if is_tail else (span.start - record.first) * shards // record.samples

        groups = [list(group) for _, group in itertools.groupby(spans, shard_of)]
        with closing(self.store.shard_writer()) as writer, self._working(record.samples) as tick:
            joined = [self._join(groups[index], writer, tick) for index in self._team.share(len(groups))]
        return [span for of_rank in self._team.gather(joined) for span in of_rank]

    def compressed_chunks(self, spans: list[Span]) -> Iterator[Chunk]:
        """Those of one file with the rows of the ordered ``spans``. Collective; only rank 0 gets any."""
        team = self._team
        storage = self.store.storage
        total = self._record.samples
        rows_a_rank = storage.rows_at_once - storage.rows_at_once % storage.chunk_shape[0]
        compressors = min(team.size, max(1, _BYTES_A_ROUND // (rows_a_rank * storage.row_bytes)))
        for low, high in tiles(0, total, compressors * rows_a_rank):
            if low > 0:
                self.check_stop(f"with {total - low:,} samples left to copy")
            self.reporter.copying(low, total)
            own = range(low, high)[team.rank * rows_a_rank : (team.rank + 1) * rows_a_rank]
            for chunks in team.gather_on_root(self._compressed(spans, own) if own else []):
                yield from chunks

    def check_stop(self, state: str) -> None:
        """Raise ``Stopped`` if any rank is asked to stop. Collective."""
        if reason := self._team.first_given(self.stop.reason()):
            raise Stopped(f"stopped by {reason} {state}")

    def _compressed(self, spans: list[Span], rows: range) -> list[Chunk]:
        """The chunks of these ``rows`` of the result, after a look at the checksums of the blocks that begin there."""
        storage = self.store.storage
        first = self._record.first
        run = RowRange(first + rows.start, first + rows.stop)
        for span in overlapping(spans, run):
            for _block in self._checked_blocks(span, run):
                pass
        chunks = []
        for low, high in tiles(rows.start, rows.stop, storage.chunk_shape[0]):
            part = RowRange(first + low, first + high)
            chunks += chunks_of(self._workspace.folder, overlapping(spans, part), range(*part), storage, row=low)
        return chunks

    def _checked_blocks(self, span: Span, run: RowRange) -> Iterator[tuple[int, np.ndarray]]:
        """The blocks of ``span`` within ``run``, each after the number of its first realization."""
        path = self._workspace.folder / span.source
        remedy = DRAW_AGAIN if span.source in self.origins else REDRAW
        with reading(self._workspace.piece_path(self._record.token, span), REDRAW) as piece:
            blocks = blocks_between(piece["piece/checksums"], run.start, run.stop)
            with reading(path, remedy) as file:
                dataset = file["samples"]
                for start, stop, expected in blocks:
                    rows = dataset[span.row_of(start) : span.row_of(stop)]
                    if checksum(rows) != expected:
                        raise InputError(
                            f"{self.origins.get(span.source, path)} is damaged: realizations {start} to {stop - 1} "
                            f"do not match their checksums. {remedy}"
                        )
                    yield start, rows

    def _has_room_to_copy(self, sources: set[str]) -> bool:
        size = sum((self._workspace.folder / source).stat().st_size for source in sources)
        return min(size, self.store.sample_bytes) < free_space(self.store.shared_path)

    def _copy(self, spans: list[Span], run: RowRange, writer: Writer, tick: Tick) -> None:
        marked = Span(run.start, run.start)
        copied_until = run.start
        marked_at = time.monotonic()

        def mark() -> None:
            nonlocal marked, marked_at
            writer.settle(run.start, copied_until)
            longer = Span(run.start, copied_until)
            mark_copied(self.store.shared_path, longer, in_place_of=marked)
            marked = longer
            marked_at = time.monotonic()

        try:
            for span in overlapping(spans, run):
                for start, rows in self._checked_blocks(span, run):
                    tick(len(rows))
                    writer.write(start, rows)
                    copied_until = start + len(rows)
                    self.stop.progressed = True
                    if time.monotonic() - marked_at >= self.store.checkpoint_seconds:
                        mark()
        except Stopped:
            mark()
            raise
        mark()

    def _join(self, group: list[Span], writer: Writer, tick: Tick) -> Span:
        """Make one piece of several. These stay until the result is written, since an earlier one may need them."""
        token = self._record.token
        run = RowRange(group[0].start, group[-1].stop)
        path = self._workspace.piece_path(token, Span(*run))
        if path.exists() and (finished := self._workspace.surviving_span(path)):
            tick(run.stop - run.start)
            return finished
        sums: Sums = {}
        checksums = []
        writer.expect(*run)
        for span in group:
            piece = read_piece(self._workspace.piece_path(token, span))
            merge_sums(sums, piece.sums)
            checksums.append(piece.checksums)
            for start, rows in self._checked_blocks(span, run):
                tick(len(rows))
                writer.write(start, rows)
        joined = writer.settle(*run)
        self._workspace.add_piece(token, Piece(joined, np.concatenate(checksums), sums), writer.piece_draft())
        self.stop.progressed = True
        return joined

    @contextmanager
    def _working(self, total: int) -> Iterator[Tick]:
        """For work in which no rank waits for another. Raises ``Stopped`` on all if one of them was stopped."""
        progress = SharedProgress(self._team, on_total=lambda done: self.reporter.copying(done, total))

        def tick(rows: int) -> None:
            progress.poll()
            if progress.someone_gave_up or self.stop.reason():
                raise Stopped
            progress.done += rows

        gave_up = True
        with self._team.guard():
            try:
                with suppress(Stopped):
                    yield tick
                    gave_up = False
            finally:
                done = progress.finish(gave_up)
        if progress.someone_gave_up:
            reason = self._team.first_given(self.stop.reason())
            raise Stopped(f"stopped by {reason} with {total - done:,} samples left to copy")
