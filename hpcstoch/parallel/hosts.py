"""The hosts that a team runs on, and what may differ between them."""

import platform
import re
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from hpcstoch.parallel.team import Team

T = TypeVar("T")

_MOST_HOSTS_NAMED = 4


def first_ranks(team: Team) -> dict[str, int]:
    """The lowest rank of each host, by the host's name. Rank 0's host comes first. Collective."""
    ranks: dict[str, int] = {}
    for rank, host in enumerate(team.gather(socket.gethostname())):
        ranks.setdefault(host, rank)
    return ranks


def on_each_host(team: Team, function: Callable[[], T]) -> dict[str, T]:
    """Run ``function`` on one rank of each host, and give every rank the results, rank 0's first. Collective."""
    ranks = first_ranks(team)
    results: list = team.gather(function() if team.rank in ranks.values() else None)
    return {host: results[rank] for host, rank in ranks.items()}


def named(hosts: list[str]) -> str:
    """Some hosts for a message, which stays short if they are many."""
    others = len(hosts) - _MOST_HOSTS_NAMED
    return ", ".join(hosts[:_MOST_HOSTS_NAMED]) + (f" and {others} more" if others > 0 else "")


def processor() -> str:
    """What decides how this host rounds: its processor, and the kernels that BLAS has chosen for it."""
    import scipy.linalg  # noqa: F401  (loads its BLAS)
    from threadpoolctl import threadpool_info

    name = platform.machine()
    with suppress(OSError):
        if match := re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            name = match[1]
    kernels = sorted({pool["architecture"] for pool in threadpool_info() if pool.get("architecture")})
    return f"{name} (BLAS for {', '.join(kernels)})" if kernels else name
