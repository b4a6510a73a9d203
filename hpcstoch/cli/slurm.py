"""``hpcstoch slurm``: write a batch script for a job."""

import argparse
import re
import shlex
import shutil
import sys
from pathlib import Path

from hpcstoch.cli.shipped import shipped_folder
from hpcstoch.errors import InputError
from hpcstoch.parallel.launcher import load_mpi, srun_plugin
from hpcstoch.parallel.stop import parse_walltime

_SHORTEST_LIMIT_SECONDS = 60  # SLURM counts in minutes
# The usual warning, two minutes before the limit and perhaps a minute early, would leave a short job no time to work.
_SHORT_JOB_MINUTES = 10
_SHORT_JOB_SIGNAL = "B:USR1@10"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml", help="the job file")
    parser.add_argument("-o", "--output", type=Path, metavar="SCRIPT", help="the script's file; default: print it")
    parser.add_argument(
        "--result", type=Path, metavar="OUT.h5", help="the result; default: JOB.h5, in the working folder"
    )
    parser.add_argument(
        "--ranks", type=int, default=2, metavar="P", help="the ranks of the job, or of each array task (default 2)"
    )
    parser.add_argument("--time", default="1:00:00", metavar="H:M:S", help="limit of one allocation (default 1:00:00)")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--requeue", action="store_true", help="let the job requeue itself until it is done")
    kind.add_argument("--array", type=int, metavar="T", help="fit, draw in an array of T tasks, and merge")
    parser.add_argument("--rerun-failed", action="store_true", help="repeat the failed calls of the quantity")
    parser.add_argument("--partition", metavar="NAME", help="the partition to submit to")
    parser.add_argument("--account", metavar="NAME", help="the account to charge")
    parser.add_argument(
        "--launcher",
        metavar="COMMAND",
        help="what starts the ranks; default: srun, with the --mpi that suits the library",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing script")


def execute(arguments: argparse.Namespace) -> int:
    from hpcstoch.io.store.durable import replacing

    script = _script(arguments)
    if arguments.output is None:
        print(script, end="")
        return 0
    if arguments.output.exists() and not arguments.overwrite:
        raise InputError(f"{arguments.output} exists already. Replace it with --overwrite, or name another with -o.")
    with replacing(arguments.output) as temporary:
        temporary.write_text(script, errors="surrogateescape")
    print(f"Wrote {arguments.output}. Add any `module load` lines, then: sbatch {shlex.quote(str(arguments.output))}")
    return 0


def _script(arguments: argparse.Namespace) -> str:
    """A script of slurm/ with its resources filled in and its arguments set, each quoted for the shell."""
    kind, words = _invocation(arguments)
    lines = (shipped_folder("slurm") / f"{kind}.sbatch").read_text().splitlines()
    header = [line for line in lines if line.startswith("#SBATCH")]
    directives = {}
    for line in header:
        name, _, value = line.removeprefix("#SBATCH ").partition("=")
        directives[name] = value
    directives |= _resources(arguments)
    body = lines[lines.index(header[-1]) + 1 :]
    beside_python = shutil.which("hpcstoch", path=Path(sys.executable).parent)
    script = [
        lines[0],
        "# Written by `hpcstoch slurm`. Submit it with sbatch, and again to go on after an interruption.",
        *(f"#SBATCH {name}={value}" if value else f"#SBATCH {name}" for name, value in directives.items()),
        "",
        f"HPCSTOCH={shlex.quote(beside_python or 'hpcstoch')}",
        f"HPCSTOCH_LAUNCHER={shlex.quote(arguments.launcher or _launcher())}",
        # An array's script submits itself for the later stages, with the stage before these same words.
        f"{'(($#)) || ' if kind == 'array' else ''}set -- {shlex.join(words)}",
        *body,
    ]
    return "\n".join(script) + "\n"


def _invocation(arguments: argparse.Namespace) -> tuple[str, list[str]]:
    """The name of the script in slurm/ that does what is asked, and the arguments that it needs."""
    from hpcstoch.campaign.job_text import toml_text
    from hpcstoch.campaign.quantity.calls import require_loadable
    from hpcstoch.campaign.request import job_request
    from hpcstoch.parallel.team import Team

    record = job_request(Team(), arguments.job, {}).record
    require_loadable(record)
    keys = record.job
    options = ["--rerun-failed"] if arguments.rerun_failed else []
    job = str(arguments.job.absolute())
    result_path = arguments.result or Path(f"{arguments.job.stem}.h5")
    result = str(result_path.absolute())
    if arguments.requeue:
        return "requeue", ["run", job, "--output", result, *options]
    if arguments.array is None:
        return "job", [job, result, *options]
    # `sample` takes neither of these from a model file.
    kept = {"quantity": keys["quantity"], "output.store_samples": keys["output"]["store_samples"]}
    options += [f"--set={key}={toml_text(value)}" for key, value in kept.items() if value is not None]
    return "array", [job, result, str(keys["samples"]), str(arguments.array), *options]


def _resources(arguments: argparse.Namespace) -> dict[str, str]:
    """sbatch reads its directives with no shell quoting, so a value is either plain or refused."""
    if arguments.ranks < 1 or (arguments.array is not None and arguments.array < 1):
        raise InputError("--ranks and --array have to be 1 or more.")
    limit = max(_SHORTEST_LIMIT_SECONDS, round(parse_walltime(arguments.time)))
    minutes, seconds = divmod(limit, 60)
    resources = {
        "--job-name": re.sub(r"[^A-Za-z0-9_.-]", "_", arguments.job.stem),
        "--ntasks": str(arguments.ranks),
        "--time": f"{minutes // 60}:{minutes % 60:02}:{seconds:02}",
    }
    if arguments.requeue and minutes < _SHORT_JOB_MINUTES:
        resources["--signal"] = _SHORT_JOB_SIGNAL
    for name in ("partition", "account"):
        if (value := getattr(arguments, name)) is not None:
            if not re.fullmatch(r"[A-Za-z0-9_.,@:+-]+", value):
                raise InputError(f"--{name} {value!r} is not a SLURM name: use letters, digits and _ . , @ : + -")
            resources[f"--{name}"] = value
    return resources


def _launcher() -> str:
    mpi = load_mpi()
    return "srun" if mpi is None else f"srun --mpi={srun_plugin(mpi)}"
