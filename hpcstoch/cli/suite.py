"""``hpcstoch suite``: choose ground motions that meet a design code, and write them."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, cast

from hpcstoch.cli.export import describe_files
from hpcstoch.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from hpcstoch.campaign.result import Result
    from hpcstoch.methods.accelerogram.model import AccelerogramModel

_MOST_CANDIDATES = 1000  # the first samples, which are plenty to choose from
_EXIT_DOES_NOT_COMPLY = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="a result of method accelerogram")
    parser.add_argument(
        "--code", required=True, choices=["eurocode8", "asce7-10", "asce7-16"], help="the design code whose rules apply"
    )
    parser.add_argument(
        "--periods",
        required=True,
        type=float,
        nargs=2,
        metavar=("FROM", "TO"),
        help="the range of periods to judge, in seconds",
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--size", type=int, metavar="N", help="the number of motions; default: 7, or 11 for asce7-16")
    which.add_argument("--records", type=int, nargs="+", metavar="I", help="judge these realizations as they are")
    parser.add_argument("--no-scaling", action="store_true", help="do not multiply the suite by a common factor")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write a suite that complies, in a format of `export`"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")


def execute(arguments: argparse.Namespace) -> int:
    from hpcstoch.campaign.api import load
    from hpcstoch.io.exports.arrays import Realizations
    from hpcstoch.io.exports.formats import earlier_files, export
    from hpcstoch.io.tables.names import listed
    from hpcstoch.methods.accelerogram.suites import select_suite

    result = load(arguments.result)
    if result.method != "accelerogram":
        raise InputError(f"{arguments.result} is a result of {result.method}. A suite takes one of accelerogram.")
    numbers, samples = _candidates(result, arguments.records)
    suite = select_suite(
        cast("AccelerogramModel", result.model),
        samples,
        code=arguments.code,
        periods=arguments.periods,
        size=len(numbers) if arguments.records else arguments.size,
        may_scale=not (arguments.no_scaling or arguments.records),
    )

    chosen = [numbers[index] for index in suite.indices]
    scaled = f", times {suite.scale:g}" if suite.scale != 1 else ""
    shortest, longest = arguments.periods
    print(f"{arguments.result} against {arguments.code}, from {shortest:g} to {longest:g} s")
    if not arguments.records:
        print(f"  {suite.complying} of {suite.consecutive} consecutive suites of {len(chosen)} comply as they are.")
    print(f"  Realizations {', '.join(map(str, chosen))}{scaled}:")
    width = max(len(rule.name) for rule in suite.rules)
    for rule in suite.rules:
        print(f"  {'ok' if rule.status == 'pass' else 'FAIL':<4}  {rule.name:<{width}}  {rule.message}")
    if not result.ok:
        print(f"warning: {result.verdict}", file=sys.stderr)
    if not suite.complies:
        print(f"The suite does not comply{', and is not written' if arguments.output else ''}.")
        return _EXIT_DOES_NOT_COMPLY
    print("The suite meets these rules. Those on duration and on the choice of earthquakes are not judged.")

    if arguments.output:
        source = Realizations(
            layout=result.model.layout,
            chunks=[suite.records],
            indices=chosen,
            dtype=suite.records.dtype,
            title=result.record.title + scaled,
        )
        paths = export(arguments.output, source, arguments.overwrite)
        print(f"Wrote {describe_files(paths, source)}")
        if earlier := [path.name for path in earlier_files(arguments.output, paths)]:
            print(
                f"warning: the folder also holds {listed(earlier)}, which this suite does not have. Remove them before "
                "you analyse all of its files.",
                file=sys.stderr,
            )
    return 0


def _candidates(result: "Result", wanted: list[int] | None) -> "tuple[list[int], np.ndarray]":
    """The numbers of the realizations to choose from, and their values."""
    import numpy as np

    result.require_samples()
    held = range(result.first, result.first + result.count)
    if wanted is None:
        return list(held[:_MOST_CANDIDATES]), result.read(0, _MOST_CANDIDATES)
    if len(set(wanted)) < len(wanted) or not all(number in held for number in wanted):
        raise InputError(f"--records takes different realizations from {held.start} to {held.stop - 1}.")
    numbers = sorted(wanted)
    return numbers, np.concatenate([result.read(held.index(number), held.index(number) + 1) for number in numbers])
