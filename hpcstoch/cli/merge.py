"""``hpcstoch merge``: join the results of array tasks."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcstoch.cli.options import add_resume_options

if TYPE_CHECKING:
    from hpcstoch.campaign.result import Result
    from hpcstoch.parallel.team import Team


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", type=Path, nargs="+", metavar="PART.h5", help="the results to join, in any order")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.h5", help="the joined result")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing result")
    parser.add_argument("--partial", action="store_true", help="allow that the first or last tasks are missing")
    add_resume_options(parser)


def execute(arguments: argparse.Namespace, team: "Team") -> int:
    from hpcstoch.cli.summary import print_summary

    options = {"overwrite": arguments.overwrite, "partial": arguments.partial}
    result = merged(arguments.parts, arguments.output, arguments, team, **options)
    return team.on_root(lambda: print_summary(result))


def merged(paths: list[Path], output: Path, arguments: argparse.Namespace, team: "Team", **options: bool) -> "Result":
    """Carry out a ``Merge`` with these ``options``, and show its progress. Collective."""
    from hpcstoch.campaign.merging import Merge
    from hpcstoch.cli.console import reporting

    with reporting(team.rank) as reporter:
        merge = Merge(team, paths, output, resume=arguments.resume, stop=arguments.stop, reporter=reporter, **options)
        return merge.carry_out()
