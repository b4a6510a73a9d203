"""hpcstoch pack"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5")
    parser.add_argument("-o", "--output", type=Path, metavar="PACKED.h5", help="default: in place, removing the shards")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing PACKED.h5")


def execute(arguments: argparse.Namespace) -> int:
    from hpcstoch.campaign.api import load
    from hpcstoch.campaign.upkeep import merge

    result, in_place = load(arguments.result), arguments.output is None
    if not (in_place and result.complete and result.self_contained):
        result = merge([result.path], arguments.output or result.path, arguments.overwrite or in_place, pack=True)
    print(f"{result.path} is one self-contained file with {result.count:,} samples.")
    return 0
