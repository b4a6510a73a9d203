"""``hpcstoch plot``: draw a result's plots as PNG files."""

import argparse
from pathlib import Path

_DOTS_PER_INCH = 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="a result file")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="their folder; default: OUT-plots, beside the result"
    )


def execute(arguments: argparse.Namespace) -> int:
    from hpcstoch.campaign.api import load
    from hpcstoch.cli.console import warnings_as_notes
    from hpcstoch.io.store.durable import replacing, writing

    folder = arguments.output or arguments.result.with_name(f"{arguments.result.stem}-plots")
    with warnings_as_notes():
        for name, figure in load(arguments.result).plots():
            with writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
            with replacing(folder / f"{name}.png") as temporary:
                figure.savefig(temporary, format="png", dpi=_DOTS_PER_INCH)
            print(folder / f"{name}.png")
    return 0
