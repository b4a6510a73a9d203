"""Every rank stores its own rows: in one file that all share, or in files of its own (shards)."""

import math
import uuid
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcstoch.io.store.durable import Draft
from hpcstoch.io.store.laid_out import RowFile, lay_out
from hpcstoch.io.store.pieces import Span, piece_name

_CHUNK_BYTES = 16 * 2**20  # the most in an HDF5 chunk, which a reader of any part of it may have to hold whole
_GZIP = {"compression": "gzip", "compression_opts": 1, "shuffle": True}  # the fastest level


@dataclass(frozen=True)
class Storage:
    """How realizations are stored."""

    shape: tuple[int, ...]
    dtype: str
    compressed: bool
    block_size: int

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    @property
    def rows_at_once(self) -> int:
        return max(1, _CHUNK_BYTES // self.row_bytes)

    def create(self, file: h5py.File, rows: int, growing: bool = False) -> h5py.Dataset:
        """Make /samples with so many rows. A compressed one that is ``growing`` can be given more."""
        options: dict[str, Any] = {}
        if self.compressed and (rows or growing):
            options = {"chunks": self.chunk_shape, "maxshape": (None, *self.shape), **_GZIP}
        return file.create_dataset("samples", (rows, *self.shape), self.dtype, fill_time="never", **options)

    def has_chunks_like(self, dataset: h5py.Dataset) -> bool:
        """Whether the compressed chunks of ``dataset`` would serve one that ``create`` makes."""
        filters = {"compression": dataset.compression, "compression_opts": dataset.compression_opts}
        is_filtered_alike = filters | {"shuffle": dataset.shuffle} == _GZIP and not dataset.fletcher32
        return is_filtered_alike and dataset.chunks == self.chunk_shape and dataset.dtype == self.dtype

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        """A block, or fewer rows if that is too large, or else a slab of one row."""
        rows = min(self.block_size, self.rows_at_once)
        slab_width = max(1, min(self.shape[0], self.shape[0] * _CHUNK_BYTES // self.row_bytes))
        return (rows, slab_width, *self.shape[1:])


class Writer(ABC):
    """Where one rank's rows go. They count once a piece, in the parts ``folder``, vouches for them."""

    #: Whether a piece can be stored again with more rows, in place of the shorter one.
    extends_pieces = True

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def expect(self, start: int, stop: int) -> None:  # noqa: B027
        """Say which consecutive realizations come next."""

    @abstractmethod
    def write(self, start: int, rows: np.ndarray) -> None:
        """Store the C-contiguous ``rows``, which are the realizations from ``start`` on."""

    @abstractmethod
    def settle(self, start: int, stop: int) -> Span:
        """Say where a piece's rows are, having made sure that they last as long as the piece's own file."""

    def piece_draft(self) -> Draft:
        """The file for the piece that was just settled."""
        return Draft(self._folder)

    def close(self) -> None:  # noqa: B027
        """Rows that no piece vouches for are lost."""


class NoWriter(Writer):
    """For campaigns that keep statistics only."""

    def write(self, start: int, rows: np.ndarray) -> None:
        pass

    def settle(self, start: int, stop: int) -> Span:
        return Span(start, stop)


class SharedWriter(Writer):
    """Writes to a ``file`` whose rows are the realizations from ``first`` on."""

    def __init__(self, file: RowFile, first: int) -> None:
        super().__init__(file.path.parent)
        self._file = file
        self._first = first

    def write(self, start: int, rows: np.ndarray) -> None:
        self._file.write(start - self._first, rows)

    def settle(self, start: int, stop: int) -> Span:
        self._file.sync()
        return Span(start, stop, self._file.path.name, start - self._first)

    def close(self) -> None:
        self._file.close()


class ShardWriter(Writer):
    """Lays out a file for each run of rows that it is told to expect."""

    def __init__(self, folder: Path, token: str, storage: Storage) -> None:
        super().__init__(folder)
        self._token = token
        self._storage = storage
        self._shard: Writer = NoWriter(folder)

    def expect(self, start: int, stop: int) -> None:
        self.close()
        # No name comes back, or a result that has lost a shard would take the empty new one for it.
        path = self._folder / f"{self._token}-shard-{start}-{stop}-{uuid.uuid4().hex[:6]}.h5"
        offset = lay_out(path, (stop - start, *self._storage.shape), self._storage.dtype)
        self._shard = SharedWriter(RowFile(path, offset), start)

    def write(self, start: int, rows: np.ndarray) -> None:
        self._shard.write(start, rows)

    def settle(self, start: int, stop: int) -> Span:
        return self._shard.settle(start, stop)

    def close(self) -> None:
        self._shard.close()
        self._shard = NoWriter(self._folder)


class CompressedWriter(Writer):
    """Appends the rows to the file of their piece, since nobody knows beforehand how much room they take."""

    extends_pieces = False

    def __init__(self, folder: Path, token: str, storage: Storage) -> None:
        super().__init__(folder)
        self._token = token
        self._storage = storage
        self._draft: Draft | None = None

    def write(self, start: int, rows: np.ndarray) -> None:
        if self._draft is None:
            self._draft = Draft(self._folder)
            self._dataset = self._storage.create(self._draft.file, 0, growing=True)
        stored = len(self._dataset)
        self._dataset.resize(stored + len(rows), axis=0)
        self._dataset[stored:] = rows
        self._draft.check()

    def settle(self, start: int, stop: int) -> Span:
        return Span(start, stop, piece_name(self._token, Span(start, stop)))

    def piece_draft(self) -> Draft:
        draft = self._draft
        assert draft is not None
        self._draft = None
        return draft

    def close(self) -> None:
        if self._draft is not None:
            self.piece_draft().discard()
