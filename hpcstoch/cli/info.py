"""``hpcstoch info``: show a result's figures and checks."""

import argparse
import json
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="a result file")
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--json", action="store_true", help="print one JSON object")
    what.add_argument(
        "--failures", action="store_true", help="list the failed calls of the quantity, with their causes"
    )


def execute(arguments: argparse.Namespace) -> int:
    from hpcstoch.campaign.api import load
    from hpcstoch.cli.summary import print_summary

    result = load(arguments.result)
    if arguments.json:
        print(json.dumps(result.info(), allow_nan=False))
    elif arguments.failures:
        result.require_complete()
        for number, cause in result.failures.items():
            print(f"{number}: {' '.join(cause.splitlines())}")
    else:
        for note in result.record.notes:
            print(f"note: {note}")
        print_summary(result)
    return 0
