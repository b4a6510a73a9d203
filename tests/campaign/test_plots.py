"""The plots of every method can be read, and carry the user's names and units."""

import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import hpcstoch
from hpcstoch.io.tables.reader import read_table
from tests.legibility import faults
from tests.small_jobs import SMALL_JOBS
from tests.support import cli

LONG = "Прочность на сжатие образца после двадцати восьми суток твердения"
NAMES = ("cost $_a$ <= $2", LONG, "W" * 70, "مقاومة Ελαστικότητα")
UNITS = ("$", "MPa", "", "kN/m")
SLOW = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_table(header, rows):
    np.savetxt("table.csv", rows, "%.8g", ",", header=header, comments="", encoding="utf-8")
    return {"file": "table.csv"}


def legible(result, *names):
    figures = {name: figure for name, figure in result.plots() if name in names or not names}
    assert {name: found for name, figure in figures.items() if (found := faults(figure))} == {}
    return figures


def labels(figure):
    return {" ".join(text.split()) for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel())}


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(name, marks=[SLOW] if name in ("optimize", "positive-field", "maxent") else [])
        for name in SMALL_JOBS
    ],
)
def test_no_text_of_a_method_overlaps_or_is_clipped(method):
    with tarfile.open(Path(__file__).parents[1] / "data/format-2.tar.xz") as packed:
        packed.extractall(filter="data")
    assert legible(hpcstoch.load(f"{method}/result.h5"))


def test_the_names_and_units_of_a_table_reach_plots_and_exports():
    rows = np.random.default_rng(0).normal([1e-4, 2e7, 5, -123456], [1e-6, 1e6, 1, 1], (40, 4))
    data = write_table(",".join(NAMES) + "\n" + ",".join(UNITS), rows)
    result = hpcstoch.run({"method": "plom", "samples": 40, "data": data, "plom": {"kernel": "adaptive"}}, "job.h5")
    shown = labels(legible(result, "marginals", "correlations")["marginals"])
    assert {r"cost \$_a\$ <= \$2 (\$)", f"{NAMES[3]} (kN/m)"} <= shown
    assert any(label.startswith(LONG[:20]) and label.endswith(f"{LONG[-9:]} (MPa)") for label in shown)

    assert "--units-row" in cli("export", "job.h5", "-o", "plain.csv")
    assert len(Path("plain.csv").read_text(encoding="utf-8").splitlines()) == 1 + 40
    cli("export", "job.h5", "-o", "out.csv", "--units-row")
    table = read_table("out.csv")
    assert (table.names, table.units) == (NAMES, ("$", "MPa", "-", "kN/m"))
    np.testing.assert_array_equal(table.values, result.samples)
    cli("export", "job.h5", "-o", "out.mat")
    assert ["".join(cell) for cell in scipy.io.loadmat("out.mat")["column_units"][0]] == list(UNITS)
    with h5py.File("job.h5") as file:
        assert tuple(file["column_units"].asstr()) == UNITS
    assert "is for .csv" in cli("export", "job.h5", "-o", "out.npy", "--units-row", expect=2)


@pytest.mark.parametrize("method", ["itam", pytest.param("field", marks=SLOW)])
def test_the_units_of_a_grid_and_of_measurements_reach_maps_and_exports(method):
    east, north = 512_300, 5_403_200
    job = {
        "method": method,
        "samples": 5,
        "grid": {"start": [east, north], "shape": [8, 6], "units": "ft" if method == "field" else ""},
        "marginal": {"name": "norm", "mean": 20, "std": 2},
        "correlation": {"name": "exponential", "length": 3},
        "measurements": write_table("x,y,su\nft,ft,kPa", [[east + k, north + k, 19 + k] for k in range(3)]),
    }
    figures = legible(hpcstoch.run(job, "job.h5"), "pointwise", "paths", "realizations")
    assert figures.pop("pointwise").get_suptitle().startswith("su (kPa)")
    (realizations,) = figures.values()
    assert {"x (ft)", "y (ft)", "su (kPa)"} <= labels(realizations)

    cli("export", "job.h5", "-o", "nodes.csv", "--by-number", "--units-row", "--samples=2")
    assert Path("nodes.csv").read_text().splitlines()[1] == "(-),(ft),(ft),(kPa),(kPa)"
    for name in ("a.vtk", "a.vtu", "a.xdmf"):
        cli("export", "job.h5", "-o", name, "--samples=1")
        assert b"coordinates in ft, values in kPa" in Path(name).read_bytes()


def test_the_units_of_records_reach_their_look_alikes():
    rows = np.column_stack([np.arange(300) / 2, np.random.default_rng(0).normal(size=(300, 2))])
    records = write_table("time,wind,wave\ns,m/s,m", rows)
    result = hpcstoch.run({"method": "field", "samples": 2, "records": records}, "job.h5")
    assert {"wind (m/s)", "wave (m)", "t (s)"} <= labels(legible(result, "paths")["paths"])
    cli("export", "job.h5", "-o", "out.csv", "--units-row")
    assert Path("out.csv").read_text().splitlines()[1].startswith("(m/s),(m),(m/s),(m),")
