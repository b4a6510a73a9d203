"""``hpcstoch verify``: check a result's shards and checksums."""

import argparse
from pathlib import Path

from hpcstoch.errors import HpcstochError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="a result file")


def execute(arguments: argparse.Namespace) -> int:
    from hpcstoch.campaign.result import Result
    from hpcstoch.campaign.verification import faults_of

    result = Result(arguments.result)
    if faults := list(faults_of(result)):
        raise HpcstochError("\n  ".join([f"{result.path} is not whole:", *faults]))
    stored = result.count if result.stores_samples else 0
    print(f"{result.path} is whole: the model and {stored:,} stored samples match their checksums.")
    return 0
