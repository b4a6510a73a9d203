"""``hpcstoch conditional``: the statistics of some columns of a result, given the values of others."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcstoch.errors import InputError

if TYPE_CHECKING:
    from hpcstoch.methods.optimize.points import Points
    from hpcstoch.methods.plom.model import PlomModel
    from hpcstoch.parallel.team import Team

_QUANTILES = [0.05, 0.5, 0.95]
_ESTIMATORS = ["auto", "constant", "linear", "quadratic", "gaussian-process"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL.h5", help="a result of method plom or optimize")
    points = parser.add_mutually_exclusive_group(required=True)
    # An option that is repeated adds to itself, where argparse would keep only the last.
    several: dict[str, Any] = {"action": "extend", "nargs": "+"}
    points.add_argument(
        "--points", action="append", type=Path, metavar="TABLE", help="query points; the header names the given columns"
    )
    points.add_argument("--given", type=_condition, metavar="NAME=VALUE", help="one query point", **several)
    parser.add_argument("--read", default=[], metavar="KEY=VALUE", help="how to read TABLE, as in decimal=,", **several)
    parser.add_argument("--columns", metavar="NAME", help="the columns to describe (default: all others)", **several)
    parser.add_argument(
        "--quantiles",
        action="extend",
        nargs="*",
        type=float,
        metavar="P",
        help="their probabilities; default: 0.05 0.5 0.95",
    )
    parser.add_argument(
        "--exceed", type=_threshold, default=[], metavar="NAME=VALUE", help="the probability of NAME > VALUE", **several
    )
    parser.add_argument("--samples", type=int, default=0, metavar="N", help="conditional samples at each point")
    parser.add_argument(
        "--estimator", default="auto", choices=_ESTIMATORS, help="of the means; default: whichever predicts best"
    )
    parser.add_argument(
        "--bandwidth",
        nargs="+",
        default=["cross-validation"],
        metavar="H",
        help="cross-validation (default), silverman, or standard deviations: one, or one for each given column",
    )
    parser.add_argument("--sets", type=int, default=20, metavar="K", help="PLoM sets (default 20; 0: the data alone)")
    parser.add_argument(
        "--seed", type=int, metavar="S", help="of the PLoM sets and the samples; default: that of MODEL.h5"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.csv", help="a row for each point; samples go to OUT-samples.csv"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")


def execute(arguments: argparse.Namespace, team: "Team") -> int:
    from hpcstoch.campaign.result import Result
    from hpcstoch.cli.conditional_output import deliver
    from hpcstoch.cli.console import reporting
    from hpcstoch.core.validation import validate_arguments
    from hpcstoch.methods.optimize.conditioning import Request, describe, table_model
    from hpcstoch.methods.optimize.options import Smoothing

    team.on_root(lambda: _require_outputs(arguments))
    source = Result(arguments.model)
    plom = table_model(source.model)
    points = team.on_root(lambda: _points(arguments, plom))
    if arguments.quantiles is None:
        arguments.quantiles = _QUANTILES
    request = Request(
        given=points.given,
        columns=arguments.columns,
        quantiles=arguments.quantiles,
        exceed=arguments.exceed,
        samples=arguments.samples,
        seed=source.seed if arguments.seed is None else arguments.seed,
    )
    keys = {"estimator": arguments.estimator, "bandwidth": _bandwidth(arguments.bandwidth), "sets": arguments.sets}
    smoothing = validate_arguments(Smoothing, keys, "conditional")
    with reporting(team.rank) as reporter:
        result = describe(source.model, request, smoothing, team, reporter.fitting)
    team.on_root(lambda: deliver(result, points, plom, arguments))
    return 0


def _condition(text: str) -> str:
    """Which "=" parts the name from the value depends on the model's names and labels."""
    if "=" not in text.strip()[1:]:
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME=NUMBER or NAME=LABEL")
    return text


def _split_condition(text: str, names: Sequence[str]) -> tuple[str, str]:
    splits = [(text[:place].strip(), text[place + 1 :].strip()) for place, mark in enumerate(text) if mark == "="]
    return next((split for split in reversed(splits) if split[0] in names), splits[-1])


def _threshold(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name.strip():
            return name.strip(), float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not NAME=NUMBER")


def _bandwidth(words: list[str]) -> str | float | list[float]:
    """The words after --bandwidth, as a job file would hold them."""
    try:
        widths = [float(word) for word in words]
    except ValueError:
        return " ".join(words)
    return widths if len(widths) > 1 else widths[0]


def _require_outputs(arguments: argparse.Namespace) -> None:
    from hpcstoch.cli.conditional_output import samples_path

    if arguments.output is None:
        if arguments.samples:
            raise InputError("--samples needs -o OUT.csv: the samples are written beside it.")
        return
    if arguments.output.suffix.lower() != ".csv":
        raise InputError(f"{arguments.output}: the output is a table. Give it a name that ends in .csv.")
    if not arguments.output.parent.is_dir():
        raise InputError(f"{arguments.output}: there is no folder {arguments.output.parent}. Make it first.")
    paths = [arguments.output]
    if arguments.samples:
        paths.append(samples_path(arguments.output))
    for path in paths:
        if path.exists() and not arguments.overwrite:
            raise InputError(f"{path} exists. Replace it with --overwrite, or choose another name with -o.")


def _points(arguments: argparse.Namespace, plom: "PlomModel") -> "Points":
    from hpcstoch.core.validation import validate_arguments
    from hpcstoch.io.tables.options import TableOptions
    from hpcstoch.methods.optimize.named_values import by_name
    from hpcstoch.methods.optimize.points import READING_KEYS, Points, read_points

    if arguments.given:
        if arguments.read:
            raise InputError("--read says how to read the table of --points. Leave it out with --given.")
        return Points(by_name([_split_condition(text, plom.names) for text in arguments.given], "--given"), {}, [])
    if len(arguments.points) > 1:
        raise InputError("--points takes one table. Join the tables, or run the command for each.")
    if not all(text.partition("=")[0] in READING_KEYS and "=" in text for text in arguments.read):
        raise InputError(f"--read takes KEY=VALUE, with the keys {', '.join(READING_KEYS)}.")
    keys = by_name([text.partition("=")[::2] for text in arguments.read], "--read")
    validate_arguments(TableOptions, keys, "--read")
    try:
        points = read_points(arguments.points[0], plom, keys)
    except InputError as error:
        names_a_key = any(f"{key} =" in str(error) or f"set {key}" in str(error) for key in READING_KEYS)
        raise InputError(f"{error} Here a key is set with --read KEY=VALUE." if names_a_key else str(error)) from None
    for note in points.notes:
        print(f"note: {note}")
    return points
