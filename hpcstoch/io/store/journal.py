"""Files that only grow, a record at a time. A kill can tear the last record alone, which readers then pass over."""

import os
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import xxhash

from hpcstoch.io.store.durable import sync, writing

_HEADER = struct.Struct("<QQ")  # the size and the XXH3 checksum of the record that follows
# A written record survives the death of its process. To survive a power cut it needs a sync, which is slow.
_SYNC_SECONDS = 1.0


def framed(record: bytes) -> bytes:
    """``record`` as a journal holds it."""
    return _HEADER.pack(len(record), xxhash.xxh3_64_intdigest(record)) + record


def records_in(path: Path) -> Iterator[bytes]:
    """The records of a journal, up to the first that is not whole."""
    return (record for _end, record in located_records(path))


def located_records(path: Path) -> Iterator[tuple[int, bytes]]:
    """``records_in``, each after the offset of its end."""
    end = 0
    size = path.stat().st_size
    with path.open("rb") as file:
        while len(header := file.read(_HEADER.size)) == _HEADER.size:
            length, checksum = _HEADER.unpack(header)
            end += _HEADER.size + length
            if end > size:
                return
            record = file.read(length)
            if xxhash.xxh3_64_intdigest(record) != checksum:
                return
            yield end, record


class Journal:
    """Appends to ``path``, which is created with the first record. A journal has one writer at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._unsynced = False
        self._synced_at = time.monotonic()

    def append(self, record: bytes) -> None:
        rest = memoryview(framed(record))
        with writing(self.path):
            if self._descriptor is None:
                self._descriptor = self._open()
            try:
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]
            except OSError:
                os.close(self._descriptor)  # to open it again removes the torn record
                self._descriptor = None
                raise
        self._unsynced = True

    def sync_if_due(self) -> None:
        if self._unsynced and time.monotonic() - self._synced_at >= _SYNC_SECONDS:
            self._sync()

    def close(self) -> None:
        if self._descriptor is not None:
            self._sync()
            os.close(self._descriptor)
            self._descriptor = None

    def _open(self) -> int:
        descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        os.ftruncate(descriptor, sum(_HEADER.size + len(record) for record in records_in(self.path)))
        with suppress(OSError):  # not every file system can sync a folder
            sync(self.path.parent)
        return descriptor

    def _sync(self) -> None:
        if self._descriptor is not None:
            with writing(self.path):
                os.fsync(self._descriptor)
        self._unsynced = False
        self._synced_at = time.monotonic()
