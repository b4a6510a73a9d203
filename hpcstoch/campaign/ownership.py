"""One run at a time owns a parts folder.

A lock keeps others out where the file system has locks that reach across hosts. Since some have none, and others
grant the same lock once on each host, the owner also names itself in a file, which it touches as a sign of life.
"""

import errno
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple, NoReturn

from hpcstoch.errors import InputError
from hpcstoch.io.store.durable import writing

_LOCK = "lock"
_OWNER = "owner"
_TOUCH_SECONDS = 2.0
_SILENCE_SECONDS = 30.0  # after which an owner on another host counts as dead
_LOOK_SECONDS = 0.2

# Those that this process owns. It would be granted its own lock again, and lose it on closing the file.
_owned_folders: set[Path] = set()


class Owner(NamedTuple):
    """The content of the owner file."""

    host: str
    process: int
    claim: str  # random, so that no earlier run has written the same


def owner_of(folder: Path) -> Owner | None:
    try:
        return Owner(*json.loads((folder / _OWNER).read_text()))
    except (OSError, ValueError, TypeError):
        return None


@contextmanager
def owning(folder: Path, output: Path, note: Callable[[str], None]) -> Iterator[Owner]:
    """Make ``folder``, the parts folder of ``output``, and keep other runs out of it. A wait gets a ``note``."""
    resolved = folder.resolve()
    if resolved in _owned_folders:
        _refuse(folder, output)
    with writing(output):
        lock, is_locked = _lock(folder, output)
    with lock:
        with writing(output):
            owner = _claim(folder, output, lock, is_locked, note)
        _owned_folders.add(resolved)
        ended = threading.Event()
        toucher = threading.Thread(target=_keep_touching, args=(folder / _OWNER, ended), daemon=True)
        toucher.start()
        try:
            yield owner
        finally:
            ended.set()
            toucher.join()
            _owned_folders.remove(resolved)
            if owner_of(folder) in (owner, None):
                for name in (_OWNER, _LOCK):
                    with suppress(OSError):
                        (folder / name).unlink()


def _lock(folder: Path, output: Path) -> tuple[IO[str], bool]:
    """The open lock file, and whether the file system could lock it."""
    path = folder / _LOCK
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        lock = path.open("a+")
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # unlike flock, this holds across the hosts of GPFS
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return lock, False
            lock.close()
            _refuse(folder, output)
        with suppress(FileNotFoundError):  # the last holder may have removed this file after we opened it
            if os.path.samestat(os.fstat(lock.fileno()), path.stat()):
                return lock, True
        lock.close()


def _claim(folder: Path, output: Path, lock: IO[str], is_locked: bool, note: Callable[[str], None]) -> Owner:
    """Write the owner file, in place of that of a run that has died."""
    path = folder / _OWNER
    owner = Owner(socket.gethostname(), os.getpid(), uuid.uuid4().hex)
    with suppress(FileNotFoundError):
        earlier = owner_of(folder)
        # A lock holds on its own host at least. A run that was killed while it claimed the folder has left no name.
        is_known_dead = is_locked and (earlier is None or earlier.host == owner.host)
        if not is_known_dead and _is_being_touched(path, lock, note):
            _refuse(folder, output)
        path.unlink()
    try:
        with path.open("x") as file:
            json.dump(owner, file)
    except FileExistsError:
        _refuse(folder, output)
    return owner


def _is_being_touched(path: Path, lock: IO[str], note: Callable[[str], None]) -> bool:
    """Watch the file until it is touched, or has not been for long. Only the file server's clock is trusted."""
    touched_at = _touched_at(path)
    os.utime(lock.fileno())
    age = max(0.0, os.fstat(lock.fileno()).st_mtime - touched_at)
    wait = _SILENCE_SECONDS - age
    if wait > _TOUCH_SECONDS:
        note(f"Waiting up to {wait:.0f} s to be sure that the last run on this output has ended.")
    deadline = time.monotonic() + wait
    while time.monotonic() < deadline:
        time.sleep(_LOOK_SECONDS)
        if _touched_at(path) != touched_at:
            return True
    return False


def _touched_at(path: Path) -> float:
    with path.open("rb") as file:  # to open it makes NFS ask the server
        return os.fstat(file.fileno()).st_mtime


def _keep_touching(path: Path, ended: threading.Event) -> None:
    while not ended.wait(_TOUCH_SECONDS):
        with suppress(OSError):
            os.utime(path)


def _refuse(folder: Path, output: Path) -> NoReturn:
    owner = owner_of(folder)
    who = f"process {owner.process} on {owner.host}" if owner else "it has just started"
    raise InputError(
        f"another run is writing {output} ({who}). Wait for it to end, or choose another output with -o."
    ) from None
