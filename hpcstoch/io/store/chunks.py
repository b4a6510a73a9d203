"""The compressed chunks of /samples as bytes. Any process can make them, though one alone can write them to a file."""

import io
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from hpcstoch.io.store.durable import reading
from hpcstoch.io.store.pieces import REDRAW, Span
from hpcstoch.io.store.samples import read_spans
from hpcstoch.io.store.writers import Storage


class Chunk(NamedTuple):
    corner: tuple[int, ...]  # the index of its first value in /samples
    skipped_filters: int  # HDF5's mask of those that it did without
    data: bytes

    def write_to(self, dataset: h5py.Dataset) -> None:
        dataset.id.write_direct_chunk(self.corner, self.data, self.skipped_filters)


def chunks_of(folder: Path, spans: list[Span], numbers: range, storage: Storage, *, row: int) -> list[Chunk]:
    """The realizations ``numbers``, which ``spans`` hold, as the chunks that begin at ``row`` of a dataset.

    Rows that were compressed in the same chunks already are taken as they are.
    """
    source_row = spans[0].row_of(numbers.start)
    if len(spans) == 1 and source_row % storage.chunk_shape[0] == 0:
        with reading(folder / spans[0].source, REDRAW) as file:
            if storage.has_chunks_like(file["samples"]):
                return _chunks_at(file["samples"], source_row, row)
    parts = read_spans(folder, spans, numbers.start, numbers.stop, rows=len(numbers))
    with h5py.File(io.BytesIO(), "w", rdcc_nbytes=0) as file:
        dataset = storage.create(file, len(numbers))
        dataset[...] = np.concatenate(list(parts))
        return _chunks_at(dataset, 0, row)


def _chunks_at(dataset: h5py.Dataset, source_row: int, row: int) -> list[Chunk]:
    """Those that begin at ``source_row``, moved to ``row``. A long row has several, side by side on axis 1."""
    other_axes = (0,) * (dataset.ndim - 2)
    return [
        Chunk((row, column, *other_axes), *dataset.id.read_direct_chunk((source_row, column, *other_axes)))
        for column in range(0, dataset.shape[1], dataset.chunks[1])
    ]
