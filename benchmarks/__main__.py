"""Run the benchmarks and print their tables: python -m benchmarks [--quick] [NAME ...]

A name is that of a bench_NAME.py, or of a study: scaling, largest, memory, projection, startup.
Tables also go to benchmarks/results/.
"""

import argparse
import importlib
import platform
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from hpcstoch.parallel.threads import cap_before_import

STUDIES = ("scaling", "largest", "memory", "projection", "startup")


def comparison(name: str, quick: bool) -> Iterator[str]:
    yield "| work | against | ours | theirs | speed-up | evidence |"
    yield "|---|---|---|---|---|---|"
    for row in importlib.import_module(f"benchmarks.bench_{name}").rows(quick):
        theirs = " | "
        if row.against:
            ratio = row.theirs / row.ours
            theirs = f"{row.theirs:.3g} {row.unit} | {f'{ratio:,.0f}' if ratio >= 100 else f'{ratio:.3g}'}"
        yield f"| {row.work} | {row.against} | {row.ours:.3g} {row.unit} | {theirs} | {row.evidence} |"


def main() -> int:
    cap_before_import()
    here = Path(__file__).parent
    names = [*sorted(path.stem.removeprefix("bench_") for path in here.glob("bench_*.py")), *STUDIES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names) + "; STUDY:METHOD for one method")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that everything runs")
    arguments = parser.parse_args()
    failed = False
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    print(f"{model[1] if model else platform.processor()}, Python {platform.python_version()}")
    (here / "results").mkdir(exist_ok=True)
    for name in arguments.names or names:
        study, _, method = name.partition(":")
        print(f"\n## {name}\n", flush=True)
        if study in STUDIES:
            lines = importlib.import_module(f"benchmarks.{study}").table(method, arguments.quick)
        else:
            lines = comparison(name, arguments.quick)
        with (here / "results" / f"{name}.md").open("w") as saved:
            try:
                for line in lines:
                    print(line, flush=True)
                    print(line, file=saved, flush=True)
            except (FileNotFoundError, RuntimeError) as error:
                print(f"{name} did not finish: {error}", flush=True)
                failed = True
    return int(failed)


sys.exit(main())
