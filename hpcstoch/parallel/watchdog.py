"""End a run that has lost a host, for which MPI would wait for ever.

The hosts form a binary tree of idle TCP connections. Their kernels probe these, so a host that is only busy, for
however long, never passes for lost. A thread on each host waits for a connection to break.
"""

import math
import secrets
import selectors
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from hpcstoch.parallel.hosts import first_ranks, named
from hpcstoch.parallel.start_limit import seconds_in
from hpcstoch.parallel.stop import StopRequest
from hpcstoch.parallel.team import Team

_PATIENCE_VARIABLE = "HPCSTOCH_HOST_TIMEOUT"
_DEFAULT_PATIENCE_SECONDS = 120  # outlasts the restart of a switch
_PROBES = 4  # that go unanswered within the patience
_CONNECT_SECONDS = 5.0
_LOOK_SECONDS = 1.0  # between two looks at the clock
_FORWARDING_SECONDS = 0.5  # for the launcher to pass on our message before it ends all ranks
_LONGEST_MESSAGE = 4096
_FAREWELL = b"."  # says that a host's part of the run has ended in order. Any other message names a lost host.
_RESUME = "Run the same command with --resume to go on from the last checkpoints."


@contextmanager
def watched(team: Team, stop: StopRequest) -> Iterator[None]:
    """Abort all ranks if a host is lost in the body, or the body hangs past the wall time. Collective."""
    ranks = first_ranks(team)
    if len(ranks) == 1:
        yield
        return
    patience = team.on_root(lambda: seconds_in(_PATIENCE_VARIABLE, _DEFAULT_PATIENCE_SECONDS))
    neighbours = _connect(team, ranks)
    if team.rank not in ranks.values():
        yield
        return
    for connection in neighbours:
        _keep_probing(connection, patience)
    watchdog = _Watchdog(team, list(ranks), neighbours, stop=stop, patience=patience)
    watchdog.start()
    try:
        yield
    finally:
        watchdog.dismiss()


def _connect(team: Team, ranks: dict[str, int]) -> dict[socket.socket, str]:
    """This rank's connections, with the host at the other end of each. A pair that cannot connect has none."""
    hosts = list(ranks)
    own_host = socket.gethostname()
    is_first = ranks[own_host] == team.rank
    place = hosts.index(own_host)
    password = team.on_root(lambda: secrets.token_hex(16))
    neighbours = {}
    with ExitStack() as listening:
        server = None
        if is_first and 2 * place + 1 < len(hosts):
            with suppress(OSError):
                server = listening.enter_context(socket.create_server(("", 0)))
        ports = team.gather(server.getsockname()[1] if server else None)
        called = None
        if is_first and place > 0:
            parent = hosts[(place - 1) // 2]
            if connection := _call(parent, ports[ranks[parent]], f"{password} {own_host}"):
                neighbours[connection] = parent
                called = parent
        callers = team.gather(called).count(own_host)
        if server:
            neighbours |= _answer(server, callers, password)
    return neighbours


def _call(host: str, port: int | None, greeting: str) -> socket.socket | None:
    if port is None:
        return None
    try:
        connection = socket.create_connection((host, port), _CONNECT_SECONDS)
        connection.sendall(greeting.encode())
    except OSError:
        return None
    return connection


def _answer(server: socket.socket, callers: int, password: str) -> dict[socket.socket, str]:
    """Accept so many connections that give the ``password``. They are all waiting already."""
    accepted: dict[socket.socket, str] = {}
    server.settimeout(_CONNECT_SECONDS)
    while len(accepted) < callers:
        try:
            connection, _address = server.accept()
        except OSError:
            break
        connection.settimeout(_CONNECT_SECONDS)
        given, _, host = _received(connection).decode(errors="replace").partition(" ")
        if given == password:
            accepted[connection] = host
        else:
            connection.close()
    return accepted


def _received(connection: socket.socket) -> bytes:
    """The next message, which is empty if the connection has broken."""
    try:
        return connection.recv(_LONGEST_MESSAGE)
    except OSError:
        return b""


def _keep_probing(connection: socket.socket, patience: int) -> None:
    """Have the kernel break the connection once the other host has been silent for ``patience`` seconds."""
    pause = math.ceil(patience / (_PROBES + 1))
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in {"TCP_KEEPIDLE": pause, "TCP_KEEPINTVL": pause, "TCP_KEEPCNT": _PROBES}.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


class _Watchdog(threading.Thread):
    """The thread of one host."""

    def __init__(
        self, team: Team, hosts: list[str], neighbours: dict[socket.socket, str], *, stop: StopRequest, patience: int
    ) -> None:
        super().__init__(daemon=True)
        self._team = team
        self._hosts = hosts
        self._neighbours = neighbours
        self._request = stop
        self._patience = patience
        self._bell, self._bell_pull = socket.socketpair()

    def dismiss(self) -> None:
        self._bell_pull.close()
        self.join()
        self._tell_neighbours(_FAREWELL)
        for connection in (self._bell, *self._neighbours):
            connection.close()

    def run(self) -> None:
        with selectors.DefaultSelector() as selector:
            for connection in (self._bell, *self._neighbours):
                selector.register(connection, selectors.EVENT_READ, connection)
            while not (self._team.rank == 0 and self._request.overrun() > self._patience):
                for key, _events in selector.select(_LOOK_SECONDS):
                    if key.data is self._bell:
                        return
                    selector.unregister(key.data)
                    self._hear(key.data)
        self._abort(
            f"the ranks on {named(self._hosts)} have not stopped {self._patience} s after the wall time. MPI may have "
            f"lost its link between them. If one step of the job takes that long, raise {_PATIENCE_VARIABLE}."
        )

    def _hear(self, connection: socket.socket) -> None:
        message = _received(connection)
        if message == _FAREWELL:
            return
        lost = message.decode(errors="replace") or self._neighbours[connection]
        self._tell_neighbours(lost.encode())
        if self._team.rank > 0:
            # Rank 0 speaks for all, unless it is gone or out of reach.
            time.sleep(min(self._patience, _CONNECT_SECONDS))
        self._abort(f"the host {lost} is lost: its ranks were killed, it is down, or the link to it is cut.")

    def _tell_neighbours(self, message: bytes) -> None:
        for connection in self._neighbours:
            with suppress(OSError):
                connection.sendall(message)

    def _abort(self, cause: str) -> None:
        with suppress(OSError):
            sys.stderr.write(f"error: {cause} {_RESUME}\n")  # in one piece: the launcher may be ending us already
            sys.stderr.flush()
        time.sleep(_FORWARDING_SECONDS)
        self._team.comm.Abort(1)
