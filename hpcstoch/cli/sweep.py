"""``hpcstoch sweep``: run a job for each combination of some keys' values."""

import argparse
import itertools
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcstoch.cli.options import add_campaign_options, carry_out, settings
from hpcstoch.errors import InputError, Stopped

if TYPE_CHECKING:
    from hpcstoch.parallel.team import Team

_MAX_CASES = 10_000  # the results' names have four digits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml", help="the job file")
    parser.add_argument(
        "--vary", action="append", required=True, metavar="KEY=A,B,...", help="a job key and its values; may repeat"
    )
    parser.add_argument("--task", type=int, metavar="K", help="run only case K, from 0, as an array task does")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="the folder of the results; default: JOB-sweep"
    )
    add_campaign_options(parser)


def execute(arguments: argparse.Namespace, team: "Team") -> int:
    from hpcstoch.campaign.job_files import load_job
    from hpcstoch.campaign.request import job_request
    from hpcstoch.parallel.reading import reading_together

    cases = _cases(arguments.vary)
    fixed = settings(arguments)
    if arguments.task is not None and not 0 <= arguments.task < len(cases):
        raise InputError(f"--task {arguments.task}: this sweep has the cases 0 to {len(cases) - 1}.")
    chosen = range(len(cases)) if arguments.task is None else [arguments.task]
    for number in chosen:
        with reading_together(team):
            load_job(arguments.job, fixed | cases[number])  # a misspelt value ends the sweep before it starts
    folder = arguments.output or Path(f"{arguments.job.stem}-sweep")
    codes = []
    for number in chosen:
        if reason := team.first_given(arguments.stop.reason()):
            raise Stopped(f"stopped by {reason} before case {number}")
        if team.rank == 0:
            values = ", ".join(f"{key} = {json.dumps(value, default=str)}" for key, value in cases[number].items())
            print(f"Case {number} (of 0 to {len(cases) - 1}): {values}", flush=True)
        request = job_request(team, arguments.job, fixed | cases[number])
        codes.append(carry_out(request, folder / f"case-{number:04d}.h5", arguments, team))
    return max(codes)


def _cases(varied: list[str]) -> list[dict[str, Any]]:
    """Every combination, with the last key changing fastest."""
    from hpcstoch.campaign.job_files import parse_setting, parse_value

    axes = {}
    for text in varied:
        key, _ = parse_setting(text)
        _, _, listed = text.partition("=")
        values = parse_value(f"[{listed}]")
        if not isinstance(values, list):  # no TOML list: some of the values are words without quotes
            values = [parse_value(word) for word in listed.split(",")]
        axes[key] = values
    count = math.prod(len(values) for values in axes.values())
    if not 0 < count <= _MAX_CASES:
        raise InputError(f"--vary gives {count:,} cases, and a sweep has 1 to {_MAX_CASES:,}.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
