"""What the commands that carry out a campaign share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcstoch.cli import collector

if TYPE_CHECKING:
    from hpcstoch.campaign.request import Request
    from hpcstoch.parallel.team import Team


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a job key, such as plom.modes=12; may repeat",
    )


def add_resume_options(parser: argparse.ArgumentParser, purpose: str = "go on from stored work") -> None:
    parser.add_argument("--resume", action="store_true", help=purpose)
    parser.add_argument("--walltime", metavar="H:M:S", help="stop at a checkpoint, with exit code 75, within this time")


def add_campaign_options(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)
    add_resume_options(parser, "go on from stored work, or extend it to more samples")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing result")
    parser.add_argument(
        "--rerun-failed",
        action="store_true",
        help="resume, and repeat the failed calls of the quantity, which may have been corrected since",
    )


def settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The overrides that ``--set`` gives, by dotted key."""
    from hpcstoch.campaign.job_files import parse_setting

    return dict(map(parse_setting, arguments.set))


def carry_out(request: "Request", output: Path, arguments: argparse.Namespace, team: "Team") -> int:
    """Run a campaign with progress and a closing summary, and return its exit code. Collective."""
    from hpcstoch.campaign.driver import Campaign
    from hpcstoch.cli.console import reporting
    from hpcstoch.cli.summary import print_summary

    collector.resume()
    with reporting(team.rank) as reporter:
        campaign = Campaign(
            team,
            request,
            output,
            resume=arguments.resume,
            overwrite=arguments.overwrite,
            rerun_failed=arguments.rerun_failed,
            stop=arguments.stop,
            reporter=reporter,
        )
        result = campaign.carry_out()
    return team.on_root(lambda: print_summary(result))
