"""``hpcstoch export``: write samples in other programs' formats."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hpcstoch.cli.wording import counted
from hpcstoch.errors import InputError

if TYPE_CHECKING:
    from hpcstoch.io.exports.arrays import Realizations

_MOST_FILES_UNASKED = 2000  # a format with a file for each realization writes more only if --samples says so
_SPREADSHEETS = (".csv", ".xlsx")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="a result file")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="its ending chooses the format: .csv, .xlsx, .npy, .mat, .txt (OpenSees), .AT2, .vtk, .vtu or .xdmf "
        "(ParaView), or for matrices .mtx (Matrix Market) and .npz (SciPy)",
    )
    parser.add_argument("--first", type=int, metavar="I", help="the first realization to write, counted from 0")
    parser.add_argument("--samples", type=int, metavar="N", help="how many to write; default: all from there on")
    parser.add_argument("--units", help="the units of samples that state none, for .AT2: g, m/s^2 or cm/s^2")
    parser.add_argument(
        "--quantity",
        nargs="?",
        const="beside",
        choices=["beside", "only"],
        help="write a table with the quantity's values beside the realizations that have one, or only the values",
    )
    parser.add_argument(
        "--by-number", action="store_true", help="write a .csv with a row for each node or element, after its number"
    )
    parser.add_argument("--units-row", action="store_true", help="write the units below the names of a .csv or .xlsx")
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")


def execute(arguments: argparse.Namespace) -> int:
    from hpcstoch.campaign.api import load
    from hpcstoch.campaign.quantity_table import beside_inputs, beside_numbers
    from hpcstoch.io.accelerograms import acceleration_in_g
    from hpcstoch.io.exports.arrays import Realizations, StoredSamples
    from hpcstoch.io.exports.formats import claim, export
    from hpcstoch.io.exports.on_mesh import export_by_number
    from hpcstoch.io.exports.workbook import SHEET_COLUMNS, SHEET_ROWS

    result = load(arguments.result)
    result.require_samples()
    if arguments.output.resolve() == result.path.resolve():
        raise InputError(f"{arguments.output} is the result itself. Choose another name.")
    suffix = arguments.output.suffix.lower()
    if arguments.by_number and (suffix != ".csv" or arguments.quantity):
        raise InputError("--by-number writes the samples as .csv. Choose such a name, and leave out --quantity.")
    held = range(result.first, result.first + result.count)
    indices = _chosen(arguments, held)
    layout = result.model.layout
    if arguments.units:
        stated = acceleration_in_g(layout.units)
        if stated is not None and stated != acceleration_in_g(arguments.units):
            raise InputError(f"the samples are in {layout.units}, and --units converts nothing. Leave it out.")
        layout = replace(layout, units=arguments.units)
    title = result.record.title
    if arguments.quantity == "only":
        source = beside_numbers(result, indices, title)
    else:
        chunks = result.chunks(indices.start - result.first, indices.stop - result.first)
        source = Realizations(layout=layout, chunks=chunks, indices=indices, dtype=result.record.dtype, title=title)
        if arguments.quantity:
            source = beside_inputs(result, source)
        elif result.record.output["store_samples"]:
            source = replace(source, stored=StoredSamples(result.path, held))
    if arguments.units_row:
        if suffix not in _SPREADSHEETS:
            raise InputError("--units-row is for .csv and .xlsx. Choose such a name, or leave it out.")
        source = replace(source, units_row=True)
    if left_out := len(indices) - len(source.indices):
        print(f"note: this leaves out {counted(left_out, 'realization')} whose call failed.", file=sys.stderr)
    most_files = None if arguments.samples else _MOST_FILES_UNASKED
    if arguments.by_number:
        paths = [arguments.output]
        claim(paths, arguments.overwrite)
        export_by_number(arguments.output, source)
    else:
        paths = export(arguments.output, source, arguments.overwrite, most_files)

    print(describe_files(paths, source))
    rows, columns = (source.size, len(indices)) if arguments.by_number else (len(indices), source.size)
    if suffix == ".csv" and (rows >= SHEET_ROWS or columns > SHEET_COLUMNS):
        limits = f"{SHEET_ROWS - 1:,} rows and {SHEET_COLUMNS:,} columns"
        print(f"note: a spreadsheet shows at most {limits}.", file=sys.stderr)
    has_units = any(source.layout.value_units) or (arguments.by_number and source.layout.axes[0].units)
    if arguments.units_row and not has_units:
        print("note: the job's files state no units for these values, so there is no row of them.", file=sys.stderr)
    elif suffix in _SPREADSHEETS and source.layout.axes[-1].label_units and not arguments.units_row:
        print("note: the columns have units, which --units-row writes below their names.", file=sys.stderr)
    if not result.ok:
        print(f"warning: {result.verdict}", file=sys.stderr)
    return 0


def describe_files(paths: list[Path], source: "Realizations") -> str:
    """A line with what the program that reads ``paths`` has to be told: their size, units and step."""
    from hpcstoch.io.exports.series import time_step

    facts = [f"{counted(len(source.indices), 'realization')} of {source.size:,} values"]
    units = "g" if paths[0].suffix.lower() == ".at2" else source.layout.units
    if units:
        facts.append(f"in {units}")
    if step := time_step(source.layout):
        facts.append(f"step {step:.10g} {source.layout.axes[0].units}".rstrip())
    written = f"{paths[0]} to {paths[-1].name}" if len(paths) > 1 else paths[0]
    return f"{written}: {', '.join(facts)}"


def _chosen(arguments: argparse.Namespace, held: range) -> range:
    """The realizations that --first and --samples choose among those that the result holds."""
    first = held.start if arguments.first is None else arguments.first
    stop = held.stop if arguments.samples is None else first + arguments.samples
    if not held.start <= first < stop <= held.stop:
        raise InputError(
            f"{arguments.result} holds realizations {held.start} to {held.stop - 1}. Choose --first and --samples "
            "within them, or draw others with `hpcstoch sample`."
        )
    return range(first, stop)
