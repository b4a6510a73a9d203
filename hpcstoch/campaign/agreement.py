"""The hosts of a run have to see the same inputs and the same output folder. Their processors may differ."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcstoch.campaign.ownership import Owner, owner_of
from hpcstoch.campaign.record import input_checksums, leaves
from hpcstoch.campaign.reporter import Reporter
from hpcstoch.campaign.workspace import Workspace
from hpcstoch.errors import InputError
from hpcstoch.parallel.hosts import named, on_each_host, processor
from hpcstoch.parallel.team import Team

_APPEARANCE_SECONDS = 5.0  # a network file system may be late to show another host's file
_LOOK_SECONDS = 0.25


@contextmanager
def owned_by_all(team: Team, workspace: Workspace, reporter: Reporter) -> Iterator[None]:
    """Keep other runs out of the workspace, and raise unless every host sees it. Collective."""
    with ExitStack() as ownership, team.guard():
        owner = team.on_root(lambda: ownership.enter_context(workspace.owned(reporter.note)))
        sees = on_each_host(team, lambda: _sees(workspace.folder, owner))
        if blind := [host for host, has_seen in sees.items() if not has_seen]:
            raise InputError(
                f"the folder {workspace.output.absolute().parent} is not the same on {named(blind)} as on "
                f"{owner.host}, and every rank writes there. Name an output on a shared file system with -o."
            )
        yield


def _sees(folder: Path, owner: Owner) -> bool:
    deadline = time.monotonic() + _APPEARANCE_SECONDS
    while owner_of(folder) != owner:
        if time.monotonic() > deadline:
            return False
        time.sleep(_LOOK_SECONDS)
        for stale in (folder.parent, folder):
            with suppress(OSError):
                os.close(os.open(stale, os.O_RDONLY))  # makes NFS forget which names it had found missing
    return True


def require_on_all_hosts(team: Team, results: list[Path]) -> None:
    """Raise if some hosts lack one of the ``results`` that others have. Collective."""
    absent = on_each_host(team, lambda: next((path for path in results if not path.exists()), None))
    path = next(filter(None, absent.values()), None)
    lacking = [host for host, other in absent.items() if other == path]
    if path and len(lacking) < len(absent):
        raise InputError(
            f"there is no {path} on {named(lacking)}, and every rank reads it. "
            "Move it to a shared file system, or run this command on a host that has it."
        )


def agreed_checksums(team: Team, keys: dict[str, Any]) -> dict[str, str]:
    """The checksums of the files that a job names. Raises if they or its keys differ between hosts. Collective."""
    values = dict(leaves(keys))

    def contents() -> dict[str, Any]:
        plain = {key: repr(value) for key, value in values.items() if isinstance(value, str | int | float)}
        return plain | input_checksums(keys)

    def first_difference() -> str | None:
        found = contents() if team.rank > 0 else expected
        return next((key for key in expected | found if found.get(key) != expected.get(key)), None)

    expected = team.on_root(contents)
    differences = on_each_host(team, first_difference)
    key = next(filter(None, differences.values()), None)
    if key is not None:
        others = [host for host, other in differences.items() if other == key]
        what = f"the content of {values[key]} ({key})" if isinstance(values.get(key), Path) else f"the job's key {key}"
        raise InputError(
            f"{what} is not the same on {named(others)} as on {next(iter(differences))}. "
            "Keep the job and its files on a shared file system, or copy them to every host again."
        )
    return {key: expected[key] for key, value in values.items() if isinstance(value, Path)}


def hosts_by_processor(team: Team) -> dict[str, list[str]]:
    """The kinds of processor in the team, each with its hosts. Collective."""
    hosts: dict[str, list[str]] = {}
    for host, kind in on_each_host(team, processor).items():
        hosts.setdefault(kind, []).append(host)
    return hosts


def processors_note(earlier: list[str], hosts: dict[str, list[str]]) -> str | None:
    """What to say if the processors of this run and those of ``earlier`` ones are not all alike."""
    kinds = [f"{kind} in an earlier run" for kind in earlier if kind not in hosts]
    kinds += [f"{kind} on {named(names)}" for kind, names in hosts.items()]
    if len(kinds) == 1:
        return None
    return (
        f"The processors differ: {'; '.join(kinds)}. They may round differently: the samples are valid and come from "
        "one model, but another run may not repeat their bits."
    )
