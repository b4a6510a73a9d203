"""``hpcstoch run``: carry out a job."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcstoch.cli.options import add_campaign_options, carry_out, settings

if TYPE_CHECKING:
    from hpcstoch.parallel.team import Team


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml", help="the job file")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.h5", help="the result; default: JOB.h5, in the working folder"
    )
    add_campaign_options(parser)


def execute(arguments: argparse.Namespace, team: "Team") -> int:
    from hpcstoch.campaign.request import job_request

    request = job_request(team, arguments.job, settings(arguments))
    return carry_out(request, arguments.output or Path(f"{arguments.job.stem}.h5"), arguments, team)
