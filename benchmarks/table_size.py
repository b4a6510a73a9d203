"""The adaptive kernel on a long table, and for many samples: ``python -m benchmarks.table_size [--quick]``."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.bench_plom import curved_table, write_job
from benchmarks.harness import reference_file
from benchmarks.jobs import cost_of
from hpcstoch.io.tables.reader import read_table

COLUMNS = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    rows, samples = (1000, 10_000) if parser.parse_args().quick else (100_000, 1_000_000)
    concrete = read_table(reference_file("tables/Concrete_Data.csv")).values
    with tempfile.TemporaryDirectory() as name:
        long = cost_of(
            write_job(Path(name), curved_table(rows, COLUMNS), 1, 'kernel = "adaptive"'), "--set=samples=100"
        )
        many = cost_of(write_job(Path(name), concrete, 1, 'kernel = "adaptive"'), f"--set=samples={samples}")
    print("| work, on one rank | measured |\n|---|---|")
    print(f"| Fit to {rows:,} x {COLUMNS} | {long.fit:.0f} s |")
    print(f"| Its peak memory | {long.memory / 1e9:.2f} GB |")
    work = f"{samples:,} rows like the concrete table, drawn, checked and stored"
    print(f"| {work} | {many.sampling:.2f} s |")


if __name__ == "__main__":
    main()
