"""``hpcstoch sample``: draw more samples from a stored model."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcstoch.cli.options import add_campaign_options, carry_out, settings
from hpcstoch.errors import InputError

if TYPE_CHECKING:
    from hpcstoch.parallel.team import Team


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL.h5", help="any result file")
    parser.add_argument("--samples", type=int, required=True, metavar="N", help="how many realizations to draw")
    parser.add_argument("--seed", type=int, metavar="S", help="decides the realizations; default: the seed of MODEL.h5")
    parser.add_argument("--first", type=int, default=0, metavar="I", help="number of the first realization (default 0)")
    parser.add_argument("--task", type=int, metavar="K", help="draw only part K, from 0, of the N samples")
    parser.add_argument("--tasks", type=int, metavar="T", help="the number of parts for --task")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.h5", help="the new result")
    add_campaign_options(parser)


def execute(arguments: argparse.Namespace, team: "Team") -> int:
    from hpcstoch.campaign.request import model_request, task_of
    from hpcstoch.campaign.result import Result

    if (arguments.task is None) != (arguments.tasks is None):
        raise InputError("--task and --tasks go together.")
    source = team.on_root(lambda: Result(arguments.model))
    request = model_request(
        team, source, arguments.samples, seed=arguments.seed, first=arguments.first, overrides=settings(arguments)
    )
    if arguments.task is not None:
        # Release 1 cut tasks at whole blocks only, and its tasks go on as they were cut.
        whole = task_of(request, arguments.task, arguments.tasks, whole_blocks=True)
        goes_on = arguments.resume or arguments.rerun_failed
        output = arguments.output
        earlier = team.on_root(lambda: Result(output).record if goes_on and output.exists() else None)
        is_cut_so = earlier is not None and (earlier.first, earlier.stop) == (whole.record.first, whole.record.stop)
        request = whole if is_cut_so else task_of(request, arguments.task, arguments.tasks)
    record = request.record
    overlaps_source = record.first < source.first + source.count and source.first < record.stop
    if overlaps_source and arguments.seed is None and team.rank == 0:
        record.notes.append(
            f"With the seed of {source.path}, these samples repeat its own. For new ones, give another --seed or "
            f"--first {source.first + source.count}."
        )
    return carry_out(request, arguments.output, arguments, team)
