"""The entry point: parse the command, run it, and turn whatever goes wrong into one message and an exit code."""

import argparse
import importlib
import io
import math
import os
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import NoReturn

from hpcstoch import __version__
from hpcstoch.cli import collector
from hpcstoch.errors import HpcstochError, InputError, Stopped, did_you_mean
from hpcstoch.parallel.launcher import launch, world
from hpcstoch.parallel.stop import StopRequest, parse_walltime
from hpcstoch.parallel.threads import cap_before_import

# Each command is the module of its name, with ``add_arguments`` and ``execute``.
COMMANDS = {
    "run": "fit a job's model, draw its samples and check them",
    "sample": "draw more samples from the model in a result file",
    "check": "validate a job and estimate its memory, disk and work",
    "info": "show a result's figures and checks",
    "plot": "draw a result's plots as PNG files",
    "report": "write a result as one HTML page",
    "export": "write samples for spreadsheets, MATLAB, OpenSees or ParaView",
    "suite": "choose ground motions that meet Eurocode 8 or ASCE 7, and write them",
    "conditional": "statistics of some columns given others, from a PLoM model",
    "example": "list the example jobs, or copy one here",
    "sweep": "run a job for each combination of some keys' values",
    "merge": "join the results of array tasks",
    "pack": "turn a result with shards into one file",
    "verify": "check a result's shards and checksums",
    "slurm": "write a batch script for a job",
    "reproduce": "print a paper's tables beside our values",
    "doctor": "report on MPI, HDF5, threads and cache, with a remedy for each fault",
}
# These run on every rank and are given the team. Under a launcher, the others run on rank 0 alone.
_COLLECTIVE = ("run", "sample", "sweep", "merge", "pack", "verify", "conditional", "reproduce")
# These resume the garbage collector themselves, once they have loaded their method.
_CAMPAIGNS = ("run", "sample")

# A launcher may kill rank 0, and its message, once another rank has exited. So the others wait this long.
_GRACE_SECONDS = 2
_EXIT_BROKEN_PIPE = 128 + signal.SIGPIPE  # as shells report a program that this signal ended

_EXIT_CODES = (
    "exit codes: 0 done and all checks hold; 1 failure; 2 bad input; 3 done, but the fit did not converge or a check "
    "fails; 75 stopped at a checkpoint, to be resumed"
)


class _Parser(argparse.ArgumentParser):
    """Raises where argparse would print and exit, so that only one rank reports a faulty command."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: list[str] | None = None) -> int:
    """Run the command that ``argv`` spells, by default that of this process, and return its exit code."""
    cap_before_import()
    if argv is None:
        collector.pause_for_start()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's names may not exist in the locale's alphabet
    is_root = launch().rank == 0
    words = sys.argv[1:] if argv is None else argv
    try:
        module, arguments = _parse(words or ["--help"])
        if arguments.command not in _CAMPAIGNS:
            collector.resume()
        if arguments.command in _COLLECTIVE:
            return _execute_on_all_ranks(module, arguments)
        return module.execute(arguments) if is_root else 0
    except SystemExit as done:  # --help and --version
        return int(done.code or 0)
    except BrokenPipeError:  # as after `| head`; Python's last flush of the output must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_BROKEN_PIPE
    except (Exception, KeyboardInterrupt) as error:
        if not is_root:
            time.sleep(_GRACE_SECONDS)
        return _report(error, is_root)


def _execute_on_all_ranks(module: ModuleType, arguments: argparse.Namespace) -> int:
    listening: Callable[[], AbstractContextManager[None]] = nullcontext
    walltime = getattr(arguments, "walltime", None)
    arguments.stop = StopRequest(parse_walltime(walltime) if walltime else math.inf)
    if "walltime" in arguments:
        listening = arguments.stop.listening
    with listening():
        comm = world()
        with listening():  # again, because MPICH has taken USR1 for itself
            from hpcstoch.parallel.team import Team
            from hpcstoch.parallel.watchdog import watched

            team = Team(comm)
            try:
                with team.guard(), watched(team, arguments.stop), team.guard():
                    return module.execute(arguments, team)
            except BrokenPipeError:
                raise
            except (Exception, KeyboardInterrupt) as error:
                code = _report(error, team.rank == 0)
                team.barrier()
                return code


def _parse(words: list[str]) -> tuple[ModuleType, argparse.Namespace]:
    """The module of the command, and its arguments. No other command's module is imported."""
    parser = _Parser(
        prog="hpcstoch",
        description="Generate non-Gaussian random vectors, processes, fields and matrices, alone or under mpiexec. "
        "Start with `hpcstoch example`.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"hpcstoch {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    if not words[0].startswith("-") and words[0] not in COMMANDS:
        raise InputError(f"'{words[0]}' is not a command.{did_you_mean(words[0], COMMANDS)}")
    for name, purpose in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        if name == words[0]:
            _module(name).add_arguments(subparser)
    arguments = parser.parse_args(words)
    return _module(arguments.command), arguments


def _module(command: str) -> ModuleType:
    return importlib.import_module(f"hpcstoch.cli.{command}")


def _report(error: BaseException, is_root: bool) -> int:
    """Print the message of ``error`` on rank 0, and return its exit code on every rank."""
    if isinstance(error, Stopped):
        text = f"hpcstoch: {error}. Run the same command with --resume to go on."
    elif isinstance(error, KeyboardInterrupt):
        text = "hpcstoch: interrupted."
    elif isinstance(error, HpcstochError):
        text = f"error: {error}"
    elif isinstance(error, MemoryError):
        text = f"error: out of memory ({error}). Use fewer ranks a node, more memory or a smaller problem."
    elif isinstance(error, OSError) and error.filename:
        text = f"error: {error.filename}: {error.strerror}."
    else:
        text = f"error: unexpected {type(error).__name__}: {error}\nSet HPCSTOCH_DEBUG=1 to see where it arose."
    host = getattr(error, "host", None)
    if host not in (None, socket.gethostname()):
        text = text.replace("error: ", f"error: on {host}: ", 1)
    if is_root:
        if os.environ.get("HPCSTOCH_DEBUG"):
            traceback.print_exception(error)
        sys.stdout.flush()
        print(text, file=sys.stderr, flush=True)
    return getattr(error, "exit_code", 1)
