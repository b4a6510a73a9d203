"""``hpcstoch report``: write a result as one HTML page."""

import argparse
from pathlib import Path

from hpcstoch.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="OUT.h5", help="a result file")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the page; default: OUT.html, beside the result"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing page")


def execute(arguments: argparse.Namespace) -> int:
    from hpcstoch.campaign.api import load
    from hpcstoch.campaign.report import report_page
    from hpcstoch.cli.console import warnings_as_notes
    from hpcstoch.io.exports.formats import claim
    from hpcstoch.io.store.durable import replacing

    result = load(arguments.result)
    result.require_whole()
    path = arguments.output or arguments.result.with_suffix(".html")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is a web page, so its name must end in .html.")
    claim([path], arguments.overwrite)
    with warnings_as_notes():
        page = report_page(result)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    print(path)
    return 0
