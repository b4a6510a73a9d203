"""The ranks that work together, and collectives whose results do not depend on how many they are."""

import math
import os
import pickle
import socket
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.errors import HpcstochError
from hpcstoch.parallel.partition import share, tiles

if TYPE_CHECKING:
    from hpcstoch.parallel.exact import ExactSum, Sums

T = TypeVar("T")

_MESSAGE_BYTES = 2**30  # MPI-3 counts overflow at 2 GiB
# Ranks in step meet within this time. One that waits longer sleeps between tests, and leaves its core to others.
_SPIN_SECONDS = 2e-3
_SLEEP_SECONDS = 1e-4


@dataclass
class Traffic:
    """What a rank has passed to MPI."""

    collectives: int = 0
    bytes: int = 0

    def add(self, size: int) -> None:
        """Count one collective of ``size`` bytes."""
        self.collectives += 1
        self.bytes += size


class Team:
    """An mpi4py communicator, or this process alone if ``comm`` is None.

    Every method but ``share``, ``deal`` and ``tick`` is collective. Each starts with a roll call, at which a rank that
    has failed inside ``guard`` hands its exception to all the others, so that a failure never leaves them waiting.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.traffic = Traffic()
        self.on_tick: Callable[[], None] = lambda: None
        self._shared_error: BaseException | None = None

    def share(self, count: int) -> range:
        """This rank's consecutive share of ``count`` tasks."""
        return share(count, self.size, self.rank)

    def deal(self, count: int) -> range:
        """This rank's tasks, when ``count`` are dealt in turn."""
        return range(self.rank, count, self.size)

    def tick(self) -> None:
        """Call between the steps of a block that may take seconds to draw. It raises if the run has to end."""
        self.on_tick()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Raise on every rank an exception that any rank raises in the body."""
        try:
            yield
        except BaseException as error:
            if error is not self._shared_error:
                self._roll_call(error)
            raise
        self._roll_call()

    def barrier(self) -> None:
        """Wait for all ranks."""
        self._roll_call()

    def on_root(self, function: Callable[[], T]) -> T:
        """Run ``function``, which must not be collective, on rank 0, and give every rank its result."""
        return self.broadcast(function() if self.rank == 0 else None)

    def broadcast(self, value: Any, root: int = 0) -> Any:
        """The ``value`` of rank ``root``. Arrays inside it travel without a copy and may have any size."""
        if self.size == 1:
            return value
        self._roll_call()
        return self._broadcast(value, root)

    def gather(self, value: T) -> list[T]:
        """The ``value`` of every rank, in rank order, on every rank. For less than 2 GiB in all."""
        if self.size == 1:
            return [value]
        payload = pickle.dumps(value, protocol=5)
        self._roll_call()
        sizes = np.zeros(self.size, np.int64)
        self._wait(self.comm.Iallgather(np.array([len(payload)]), sizes), sizes.nbytes)
        joined = np.empty(sizes.sum(), np.uint8)
        self._wait(self.comm.Iallgatherv(np.frombuffer(payload, np.uint8), (joined, sizes)), joined.nbytes)
        return _unpickled(joined, sizes)

    def gather_on_root(self, value: T) -> list[T]:
        """As ``gather``, but the other ranks get an empty list."""
        if self.size == 1:
            return [value]
        payload = pickle.dumps(value, protocol=5)
        sizes = self.gather(len(payload))
        joined = np.empty(sum(sizes) if self.rank == 0 else 0, np.uint8)
        request = self.comm.Igatherv(np.frombuffer(payload, np.uint8), (joined, sizes) if self.rank == 0 else None)
        self._wait(request, sum(sizes))
        return _unpickled(joined, sizes) if self.rank == 0 else []

    def first_given(self, value: T | None) -> T | None:
        """The ``value`` of the lowest rank on which it is not None, if there is one."""
        return next((given for given in self.gather(value) if given is not None), None)

    def map(self, task: Callable[[int], T], count: int) -> list[T]:
        """``[task(0), ..., task(count - 1)]`` on every rank. Tasks are dealt in turn, and each runs on one rank."""
        parts = self.gather([task(index) for index in self.deal(count)])
        return [parts[index % self.size][index // self.size] for index in range(count)]

    def rows(self, task: Callable[[int, int], ArrayLike], out: np.ndarray, tile: int) -> np.ndarray:
        """Set ``out[start:stop] = task(start, stop)`` for each tile of rows, on every rank, and return ``out``.

        ``out`` is C-contiguous. The tiles are the same on any number of ranks, so the result is too.
        """
        spans = tiles(0, len(out), tile)
        for index in self.share(len(spans)):
            start, stop = spans[index]
            out[start:stop] = task(start, stop)
        first_tiles = [share(len(spans), self.size, rank).start for rank in range(self.size)]
        edges = [min(index * tile, len(out)) for index in first_tiles]
        return self.join(out, np.array([*edges, len(out)]))

    def join(self, out: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Give every rank the rows ``edges[r]`` to ``edges[r + 1]`` of the C-contiguous ``out`` of each rank r."""
        if self.size == 1 or not out.size:
            return out
        from mpi4py import MPI

        self._roll_call()
        data = out.reshape(-1).view(np.uint8)
        byte_edges = edges * out[:1].nbytes
        if data.size <= _MESSAGE_BYTES:
            self._wait(self.comm.Iallgatherv(MPI.IN_PLACE, (data, np.diff(byte_edges))), data.size)
        else:
            for rank in range(self.size):
                self._broadcast_bytes(data[byte_edges[rank] : byte_edges[rank + 1]], rank)
        return out

    def exchange(self, sent: np.ndarray, edges: np.ndarray, received_edges: np.ndarray) -> np.ndarray:
        """Send the rows ``edges[r]`` to ``edges[r + 1]`` to each rank r, and return those received, in rank order.

        For a C-contiguous array of doubles or complex doubles, of less than 16 GiB on a rank.
        """
        if self.size == 1:
            return sent
        self._roll_call()
        received = np.empty((received_edges[-1], *sent.shape[1:]), sent.dtype)
        sent_doubles = sent.reshape(-1).view(np.float64)
        received_doubles = received.reshape(-1).view(np.float64)
        doubles_a_row = math.prod(sent.shape[1:]) * sent.itemsize // sent_doubles.itemsize
        request = self.comm.Ialltoallv(
            (sent_doubles, np.diff(edges) * doubles_a_row),
            (received_doubles, np.diff(received_edges) * doubles_a_row),
        )
        self._wait(request, received.nbytes)
        return received

    def collect(self, rows: np.ndarray) -> np.ndarray:
        """The rows of all ranks, in rank order, on rank 0, and none on the others. For numbers of 8 bytes."""
        counts = self.gather(len(rows))
        edges = np.array([0, *[len(rows)] * self.size])
        received_edges = np.cumsum([0, *counts]) if self.rank == 0 else np.zeros_like(edges)
        return self.exchange(np.ascontiguousarray(rows), edges, received_edges)

    def sum(self, task: Callable[[int], ArrayLike], count: int, shape: tuple[int, ...] = ()) -> np.ndarray:
        """``task(0) + ... + task(count - 1)``, terms of ``shape``, with the same bits on any number of ranks."""
        from hpcstoch.parallel.exact import ExactSum

        total = ExactSum.zeros(shape)
        for index in self.share(count):
            total.add(task(index))
        return self.reduce(total).value()

    def reduce(self, total: "ExactSum") -> "ExactSum":
        """Merge the sums of all ranks into each, in place."""
        if self.size > 1:
            self._roll_call()
            total.align(self._allreduce(total.top.copy(), "MAX"))
            self._allreduce(total.slices, "SUM")
            self._allreduce(total.special, "SUM")
        return total

    def reduce_all(self, sums: "Sums") -> "Sums":
        """``reduce`` for named sums, of which a rank may hold only some."""
        from hpcstoch.parallel.exact import ExactSum

        shapes: dict[str, tuple[int, ...]] = {}
        for part in self.gather({name: total.top.shape for name, total in sums.items()}):
            shapes |= part
        parts = {name: sums.get(name) or ExactSum.zeros(shapes[name]) for name in sorted(shapes)}
        if self.size == 1 or not parts:
            return parts
        joined = self.reduce(ExactSum.joined(list(parts.values())))
        pieces = joined.split([shapes[name] for name in parts])
        return dict(zip(parts, pieces, strict=True))

    def max(self, values: ArrayLike) -> np.ndarray:
        """The elementwise maximum over the ranks, as floats."""
        result = np.array(values, dtype=np.float64)
        if self.size > 1:
            self._roll_call()
            self._allreduce(result, "MAX")
        return result

    @contextmanager
    def split(self, group: int) -> Iterator["Team"]:
        """The team of the ranks that pass the same ``group``."""
        self._roll_call()
        part = Team(self.comm.Split(group, self.rank) if self.size > 1 else None)
        part.traffic = self.traffic
        try:
            yield part
        finally:
            if part.comm is not None:
                part.comm.Free()

    def _roll_call(self, error: BaseException | None = None) -> None:
        """Meet all ranks. If any comes with an ``error``, raise that of the lowest such rank on all of them."""
        if self.size == 1:
            return
        nobody = self.size
        answer = np.array([nobody if error is None else self.rank])
        first_failed = int(self._allreduce(answer, "MIN", idle=True)[0])
        if first_failed == nobody:
            return
        if first_failed == self.rank:
            assert error is not None
            if self.rank > 0:  # rank 0 reports it, and a traceback does not survive pickling
                frames = "".join(traceback.format_tb(error.__traceback__))
                error.add_note(f"On rank {self.rank}, on {socket.gethostname()}:\n{frames}")
            portable = _portable(error)
            vars(portable).setdefault("host", socket.gethostname())  # for the message, since hosts may differ
            self._broadcast(portable, first_failed)
        else:
            error = self._broadcast(None, first_failed)
        self._shared_error = error
        raise error

    def _broadcast(self, value: Any, root: int) -> Any:
        """Send the pickle of ``value`` and the sizes of its arrays, and then each array from where it lies."""
        buffers: list[Any] = []
        header = None
        if self.rank == root:
            frame = pickle.dumps(value, protocol=5, buffer_callback=lambda buffer: buffers.append(buffer.raw()))
            header = frame, [len(buffer) for buffer in buffers]
        frame, sizes = self.comm.bcast(header, root)
        self.traffic.add(len(frame))
        if self.rank != root:
            buffers = [np.empty(size, np.uint8) for size in sizes]
        for buffer in buffers:
            self._broadcast_bytes(np.frombuffer(buffer, np.uint8), root)
        return value if self.rank == root else pickle.loads(frame, buffers=buffers)

    def _broadcast_bytes(self, data: np.ndarray, root: int) -> None:
        for start, stop in tiles(0, data.size, _MESSAGE_BYTES):
            self._wait(self.comm.Ibcast(data[start:stop], root), stop - start)

    def _allreduce(self, values: np.ndarray, operation: str, idle: bool = False) -> np.ndarray:
        from mpi4py import MPI

        flat = values.reshape(-1)
        for start, stop in tiles(0, flat.size, _MESSAGE_BYTES // flat.itemsize):
            part = flat[start:stop]
            self._wait(self.comm.Iallreduce(MPI.IN_PLACE, part, getattr(MPI, operation)), part.nbytes, idle)
        return values

    def _wait(self, request: Any, size: int, idle: bool = False) -> None:
        """Finish ``request`` without keeping the core from a rank that shares it. A long ``idle`` wait sleeps."""
        start = time.perf_counter()
        while not request.Test():
            if idle and time.perf_counter() - start > _SPIN_SECONDS:
                time.sleep(_SLEEP_SECONDS)
            else:
                os.sched_yield()
        self.traffic.add(size)


def _unpickled(joined: np.ndarray, sizes: ArrayLike) -> list[Any]:
    return [pickle.loads(part.data) for part in np.split(joined, np.cumsum(sizes)[:-1])]


def _portable(error: BaseException) -> BaseException:
    """``error`` if it survives pickling, else one with its text."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return HpcstochError(f"{type(error).__name__}: {error}")
    return error
