"""``hpcstoch check``: validate a job and estimate its memory, disk and work."""

import argparse
from pathlib import Path

from hpcstoch.cli.options import add_settings, settings
from hpcstoch.cli.wording import counted, duration

_WORTH_MENTIONING = 1.1  # a worst case within this factor of the usual one is lost in the estimate's own error


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml", help="the job file")
    parser.add_argument("--ranks", type=int, default=1, metavar="P", help="the ranks to estimate for (default 1)")
    add_settings(parser)


def execute(arguments: argparse.Namespace) -> int:
    from hpcstoch.campaign.quantity.calls import require_loadable
    from hpcstoch.campaign.request import job_request
    from hpcstoch.core.memory import BASE_MEMORY, in_units, rank_memory
    from hpcstoch.core.problem import Problem
    from hpcstoch.io.store.durable import free_space
    from hpcstoch.parallel.team import Team

    request = job_request(Team(), arguments.job, settings(arguments))
    assert isinstance(request.source, Problem)
    record = request.record
    require_loadable(record)
    ranks = max(1, arguments.ranks)
    estimate = request.source.estimate(ranks)
    contents = f"{record.samples:,} samples of {estimate.sample_values:,} values"
    print(f"{arguments.job} is valid: {record.job['method']}, {contents}")
    for note in record.notes:
        print(f"  note: {note}")

    memory = estimate.memory_bytes + BASE_MEMORY
    worst_memory = estimate.worst_memory_bytes + BASE_MEMORY
    available = rank_memory(1)
    print(f"  memory  about {in_units(memory)} a rank on {ranks}; this machine has {in_units(available)}")
    if worst_memory > _WORTH_MENTIONING * memory:
        print(f"          up to {in_units(worst_memory)} if the fit has to search, which it finds out on the way")

    disk = request.disk_bytes(record.samples, estimate.model_bytes)
    free = free_space(Path("out.h5"))
    print(f"  disk    up to {in_units(disk)}; this folder has {in_units(free)} free")

    sampling = duration(estimate.sample_seconds * record.samples)
    print(f"  work    roughly {duration(estimate.fit_seconds)} to fit and {sampling} to sample, on one core")
    if record.job["quantity"]:
        print(f"          and {counted(record.samples, 'call')} of your solver, whose time is not included")
    if memory > available or disk > free:
        lacking = "memory" if memory > available else "disk"
        print(f"It needs more {lacking} than there is here: `run` would refuse it.")
    return 0
