"""``hpcstoch pack``: turn a result with shards into one file."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcstoch.cli.merge import merged
from hpcstoch.cli.options import add_resume_options

if TYPE_CHECKING:
    from hpcstoch.parallel.team import Team


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="a result file")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="PACKED.h5", help="the one file; default: in place, removing the shards"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing PACKED.h5")
    add_resume_options(parser)


def execute(arguments: argparse.Namespace, team: "Team") -> int:
    from hpcstoch.campaign.api import load

    result = team.on_root(lambda: load(arguments.result))
    result.require_complete()
    if arguments.output is not None or not result.self_contained:
        output = arguments.output or result.path
        overwrite = arguments.overwrite or arguments.output is None
        result = merged([result.path], output, arguments, team, overwrite=overwrite, pack=True, partial=True)
    if team.rank == 0:
        print(f"{result.path} is one self-contained file with {result.count:,} samples.")
    return 0
