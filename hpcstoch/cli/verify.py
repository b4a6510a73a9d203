"""``hpcstoch verify``: check a result's shards and checksums."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcstoch.errors import HpcstochError

if TYPE_CHECKING:
    from hpcstoch.parallel.team import Team


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="a result file")


def execute(arguments: argparse.Namespace, team: "Team") -> int:
    from hpcstoch.campaign.result import Result
    from hpcstoch.campaign.verification import faults_of
    from hpcstoch.cli.console import reporting

    result = team.on_root(lambda: Result(arguments.result))
    with reporting(team.rank) as reporter:
        faults = faults_of(team, result, reporter)
    if faults:
        raise HpcstochError("\n  ".join([f"{result.path} is not whole:", *faults]))
    stored = result.count if result.stores_samples else 0
    if team.rank == 0:
        print(f"{result.path} is whole: the model and {stored:,} stored samples match their checksums.")
    return 0
