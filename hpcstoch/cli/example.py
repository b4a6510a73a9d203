"""``hpcstoch example``: list the example jobs, or copy one."""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from hpcstoch.cli.shipped import shipped_folder
from hpcstoch.errors import HpcstochError, InputError, did_you_mean


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the example to copy, with its data; leave it out for the list"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(), metavar="DIR", help="where to copy it; default: the working folder"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files of the same names that differ")


def execute(arguments: argparse.Namespace) -> int:
    jobs = {path.stem: path for path in sorted(shipped_folder("jobs").glob("*.toml"))}
    if arguments.name is None:
        _print_list(jobs)
        return 0
    name = arguments.name.removesuffix(".toml")
    if name not in jobs:
        hint = did_you_mean(name, jobs) or " `hpcstoch example` lists them."
        raise InputError(f"there is no example '{name}'.{hint}")
    with tempfile.TemporaryDirectory() as scratch:
        sources = [jobs[name], *_data_files(jobs[name], Path(scratch))]
        for source in sources:
            target = arguments.output / source.name
            if target.exists() and not arguments.overwrite and target.read_bytes() != source.read_bytes():
                raise InputError(
                    f"{target} exists and differs. Replace it with --overwrite, or choose a folder with -o."
                )
        arguments.output.mkdir(parents=True, exist_ok=True)
        for source in sources:
            shutil.copyfile(source, arguments.output / source.name)
    written = ", ".join(source.name for source in sources)
    print(f"Wrote {written}. Next: hpcstoch run {arguments.output / jobs[name].name}")
    return 0


def _print_list(jobs: dict[str, Path]) -> None:
    """A line for each job, sorted by method. A job's first line is a comment that describes it."""
    rows = []
    for name, path in jobs.items():
        text = path.read_text()
        description = text.splitlines()[0].lstrip("# ")
        rows.append((tomllib.loads(text)["method"], name, description))
    name_width = max(len(name) for name in jobs)
    method_width = max(len(method) for method, _, _ in rows)
    for method, name, description in sorted(rows):
        print(f"{name:{name_width}}  {method:{method_width}}  {description}")
    print("\n`hpcstoch example NAME` copies one here, with its data.")


def _data_files(job: Path, scratch: Path) -> list[Path]:
    """The files that ``job`` names, in a key or in a comment "Comes with: NAME".

    One that is not shipped is written to ``scratch`` by the script of its stem.
    """
    from hpcstoch.campaign.record import leaves

    text = job.read_text()
    keys = tomllib.loads(text)
    # A key ends in "file", or in "file.0" and so on where it lists several.
    names = {value for key, value in leaves(keys) if "file" in key.split(".")[-2:]}
    names.update(re.findall(r"^# Comes with: (\S+)", text, re.M))
    files = []
    for name in sorted(names):
        path = job.with_name(name)
        if not path.exists():
            done = subprocess.run(
                [sys.executable, path.with_suffix(".py"), scratch / name], capture_output=True, text=True
            )
            if done.returncode:
                raise HpcstochError(f"could not generate {name}: {done.stderr.strip().splitlines()[-1]}")
            path = scratch / name
        files.append(path)
    return files
