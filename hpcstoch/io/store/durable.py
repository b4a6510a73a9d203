"""Files that are either whole or absent, and messages for those that cannot be written or read."""

import errno
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from hpcstoch.errors import HpcstochError, InputError
from hpcstoch.io.store.tree import StoredFieldError

TEMPORARY = ".tmp"

_FULL_DISK_BYTES = 16 * 2**20  # with less free space, a failure that names no cause is put down to a full disk
_LARGE_WRITE_BYTES = 256 * 2**10  # samples, as opposed to HDF5's metadata, which it rewrites

_CAUSES = {
    errno.ENOSPC: "the disk is full (no space left on device). Free some space",
    errno.EDQUOT: "the disk quota is used up. Free some space",
    errno.EFBIG: "the file is too large for the file system or for `ulimit -f`. Raise the limit",
    errno.EROFS: "the file system is read-only. Choose another folder",
    errno.EACCES: "permission denied: the folder is read-only for you. Choose another folder",
}


def free_space(path: Path) -> int:
    """Free bytes where ``path`` is, or will be."""
    nearest_folder = next(folder for folder in path.absolute().parents if folder.exists())
    return shutil.disk_usage(nearest_folder).free


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report an ``OSError`` in the body as a failure to write ``path``."""
    try:
        yield
    except OSError as error:
        number = error.errno or 0
        if not number and free_space(path) < _FULL_DISK_BYTES:  # MPI-IO gives no cause
            number = errno.ENOSPC
        cause = _CAUSES.get(number) or f"{error.strerror or error}. Put that right"
        raise HpcstochError(f"cannot write {path}: {cause}, and run again.") from error


def sync(path: Path) -> None:
    """Wait until a file or folder is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def start_flushing(descriptor: int, offset: int, size: int) -> None:
    """Start a large write on its way to the disk, so that the next sync has less to wait for."""
    if size >= _LARGE_WRITE_BYTES and hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, offset, size, os.POSIX_FADV_DONTNEED)


def publish(source: Path, target: Path) -> None:
    """Rename a finished file, so that not even a power cut leaves a part of it under the new name."""
    sync(source)
    source.replace(target)
    with suppress(OSError):  # not every file system can sync a folder
        sync(target.parent)


def temporary_in(folder: Path) -> Path:
    """An unused name for a hidden file in ``folder``."""
    return folder / f".{uuid.uuid4().hex[:12]}{TEMPORARY}"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which becomes ``path`` if the body succeeds."""
    temporary = temporary_in(path.parent)
    try:
        with writing(path):
            yield temporary
            publish(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()


class _ErrorKeepingFile(io.FileIO):
    """Keeps a write error from HDF5, which cannot close a file after one and then crashes at exit."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                written = super().write(rest)
                rest = rest[written:]
        except OSError as error:
            self.error = error
        start_flushing(self.fileno(), self.tell() - size, size)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


class Draft:
    """An HDF5 file that is written in ``folder`` under a ``temporary`` name, or the existing file ``reopen``."""

    def __init__(self, folder: Path, reopen: Path | None = None, temporary: Path | None = None) -> None:
        self.path = reopen or temporary or temporary_in(folder)
        self._temporary = reopen is None
        with writing(folder):
            self._raw = _ErrorKeepingFile(self.path, "r+" if reopen else "w+")
        self.file = h5py.File(self._raw, "r+" if reopen else "w", rdcc_nbytes=0)

    def check(self) -> None:
        """Raise if a write has failed. Call it between large writes, to end early."""
        with writing(self.path.parent):
            if self._raw.error:
                raise self._raw.error

    def show(self) -> None:
        """Let processes on any host read what has been written so far."""
        self.file.flush()
        self.check()
        with writing(self.path):
            os.fsync(self._raw.fileno())

    def commit(self, path: Path) -> None:
        """Close the file and give it the name ``path``."""
        try:
            self.file.close()
            self.check()
            with writing(path):
                self._raw.close()
                publish(self.path, path)
        finally:
            self.discard()

    def discard(self) -> None:
        """Close the file, and remove it if it still has its temporary name."""
        with suppress(OSError, RuntimeError):
            self.file.close()
        with suppress(OSError):
            self._raw.close()
            if self._temporary:
                self.path.unlink()

    @contextmanager
    def becoming(self, path: Path) -> Iterator[h5py.File]:
        """The open file, which is committed as ``path`` if the body succeeds."""
        try:
            yield self.file
        except BaseException:
            self.discard()
            self.check()  # a failed write is the likelier cause of whatever went wrong after it
            raise
        self.commit(path)


@contextmanager
def reading(path: Path, remedy: str) -> Iterator[h5py.File]:
    """An HDF5 file of ours, open without a lock. Damage that the body meets is reported with ``remedy``."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. {remedy}")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: you have no permission to read this file.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except StoredFieldError as error:
        raise InputError(
            f"{path} cannot be read whole: {error}. If a later release wrote it, upgrade hpcstoch."
        ) from error
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is truncated, damaged or not written by hpcstoch ({error}). {remedy}") from error
