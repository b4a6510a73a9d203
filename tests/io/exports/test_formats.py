"""Each format is read back by code that is not ours."""

import csv
import tracemalloc
from pathlib import Path

import meshio
import numpy as np
import openpyxl
import pytest
import scipy.io

from hpcstoch.errors import InputError
from hpcstoch.io.accelerograms import read_at2
from hpcstoch.io.exports import arrays as export_arrays
from hpcstoch.io.exports.arrays import Realizations
from hpcstoch.io.exports.csv_writer import write_csv
from hpcstoch.io.exports.formats import export
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.io.tables.reader import read_table
from tests.campaign.toy_runs import SHARDS, cli, write_job
from tests.support import samples_of

NAMES = ("=SUM(A1)", 'Höhe, "net"', "a;=b", "-x")
TABLE = Layout((Axis("column", 4, labels=NAMES),))
TIME = Axis("time", 7, 0.005 * np.arange(7))
MOTION = Layout((TIME,), "m/s^2")
GRID = (Axis("x", 4, 0.5 * np.arange(4)), Axis("y", 3, 2.0 * np.arange(3)), Axis("z", 2, np.array([1.0, 5.0])))
WIND = Axis("component", 2, labels=("u", "../v w"))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exported(name, layout, count=5, dtype="f8", **options):
    values = np.random.default_rng(0).normal(size=(count, *layout.shape)).astype(dtype)
    chunks = (values[start : start + 2] for start in range(0, count, 2))
    return values, export(Path(name), Realizations(layout, chunks, range(count), values.dtype, "test"), **options)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_csv_keeps_bits_and_disarms_names(dtype):
    values, _ = exported("a.csv", TABLE, dtype=dtype)
    with Path("a.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=SUM(A1)", 'Höhe, "net"', "a;=b", "'-x"]
    assert np.array_equal(np.array(rows, float).astype(dtype), values)
    assert read_table("a.csv").names == NAMES


def test_csv_names_the_places_of_a_field_and_disarms_text_cells():
    values, _ = exported("a.csv", Layout((*GRID[:2], WIND)))
    header = Path("a.csv").read_text().splitlines()[0].split(",")
    assert np.array_equal(
        np.loadtxt("a.csv", delimiter=",", skiprows=1)[:, header.index("x=1.5 y=2 u")], values[:, 3, 1, 0]
    )
    write_csv(Path("b.csv"), ["name", "value"], [[["@cmd", -1.5]]])
    assert list(csv.reader(Path("b.csv").read_text().splitlines()))[1] == ["'@cmd", "-1.5"]


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("layout", [TABLE, MOTION, Layout((*GRID, WIND))], ids=["table", "motion", "field"])
def test_npy_and_mat(layout, dtype, monkeypatch):
    monkeypatch.setattr(export_arrays, "_BATCH_BYTES", 128)
    values, _ = exported("a.npy", layout, dtype=dtype)
    exported("a.mat", layout, dtype=dtype)
    stored = scipy.io.loadmat("a.mat")
    for found in (np.load("a.npy"), stored["samples"]):
        assert found.dtype == dtype and np.array_equal(found, values)
    axis = layout.axes[0]
    if axis.labels:
        assert tuple(cell[0] for cell in stored["column_names"][0]) == NAMES
    else:
        assert np.array_equal(stored[axis.name][0], axis.coordinates)


def test_at2_is_in_g_and_in_fixed_columns():
    values, paths = exported("motion.AT2", MOTION)
    assert [path.name for path in paths] == [f"motion_000{index}.AT2" for index in range(5)]
    lines = paths[3].read_text().splitlines()
    assert lines[3].replace(",", " ").split() == ["NPTS=", "7", "DT=", "0.005", "SEC"]
    found = [float(line[start : start + 15]) for line in lines[4:] for start in range(0, len(line), 15)]
    np.testing.assert_allclose(found, values[3] / 9.80665, rtol=5e-8)
    assert read_at2(paths[3]).values.tolist() == found


def test_plain_columns():
    values, paths = exported("load.txt", Layout((TIME, WIND)), count=2)
    assert [str(path) for path in paths[2:]] == ["load_0001_u.txt", "load_0001_v-w.txt"]
    assert np.array_equal(np.loadtxt(paths[3]), values[1, :, 1])
    values, paths = exported("rows.txt", TABLE)
    assert np.array_equal(np.loadtxt("rows.txt"), values)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("vector", [False, True])
def test_vtk_puts_each_value_at_its_place(dimension, vector):
    axes = GRID[:dimension]
    values, paths = exported("field.vtk", Layout((*axes, *[WIND] * vector)), count=2)
    mesh = meshio.read(paths[1])
    places = tuple(np.searchsorted(axis.coordinates, mesh.points[:, index]) for index, axis in enumerate(axes))
    expected = values[1][places]
    assert len(mesh.points) == np.prod([axis.size for axis in axes])
    if vector:
        assert np.array_equal(mesh.point_data["vector"][:, :2], expected)
        assert np.array_equal(mesh.point_data["..%2Fv%20w"].ravel(), expected[:, 1])
    else:
        assert np.array_equal(mesh.point_data["value"].ravel(), expected)


def test_vtk_of_a_mesh():
    points = np.arange(12.0).reshape(6, 2) ** 2
    values, _ = exported("mesh.vtk", Layout((Axis("point", 6),), points=points), count=1, dtype="f4")
    mesh = meshio.read("mesh.vtk")
    assert np.array_equal(mesh.points[:, :2], points) and mesh.cells[0].type == "vertex"
    assert np.array_equal(mesh.point_data["value"].ravel(), values[0])


@pytest.mark.parametrize(
    ("name", "layout", "message"),
    [
        ("a.cvs", TABLE, "Did you mean '.csv'"),
        ("a.vtk", TABLE, "grid or mesh"),
        ("a.AT2", TABLE, "evenly spaced"),
        ("a.AT2", Layout((TIME,)), "--units"),
        ("a.txt", MOTION, "5 in all"),
    ],
)
def test_refusals_write_nothing(name, layout, message):
    with pytest.raises(InputError, match=message):
        exported(name, layout, most_files=4)
    assert not list(Path().iterdir())


def test_a_mat_file_past_its_limit_is_refused_before_any_sample_is_read():
    with pytest.raises(InputError, match="at most 2 GB"):
        export(Path("a.mat"), Realizations(TABLE, [], range(10**9), np.dtype("f8"), ""))


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.mat", "a.txt"])
def test_a_failure_leaves_the_old_file(name):
    def chunks():
        yield np.ones((2, 4))
        raise InputError("a shard is damaged")

    Path(name).write_text("old")
    with pytest.raises(InputError, match="damaged"):
        export(Path(name), Realizations(TABLE, chunks(), range(4), np.dtype("f8"), ""), overwrite=True)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.mat"])
def test_memory_does_not_grow_with_the_samples(name, monkeypatch):
    monkeypatch.setattr(export_arrays, "_BATCH_BYTES", 1 << 16)
    chunks = (np.ones((200, 4)) for _ in range(200))
    tracemalloc.start()
    export(Path(name), Realizations(TABLE, chunks, range(40_000), np.dtype("f8"), ""))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 4 * 8 / 3


def test_the_command():
    cli("run", write_job(), "-o", "all.h5", *SHARDS)
    samples = samples_of("all.h5")
    assert "95 realizations of 3 values, in m, step 0.5" in cli("export", "all.h5", "-o", "out/a.npy")
    assert np.array_equal(np.load("out/a.npy"), samples)
    assert "--overwrite" in cli("export", "all.h5", "-o", "out/a.npy", expect=2)

    cli("sample", "all.h5", "--samples", 20, "--first", 30, "-o", "later.h5")
    cli("export", "later.h5", "-o", "out/a.npy", "--first", 38, "--samples", 4, "--overwrite")
    assert np.array_equal(np.load("out/a.npy"), samples[38:42])
    assert "30 to 49" in cli("export", "later.h5", "-o", "b.npy", "--first", 0, expect=2)
    cli("export", "later.h5", "-o", "a.AT2", "--samples", 2, "--units", "g")
    np.testing.assert_allclose(read_at2("a_0031.AT2").values, samples[31], rtol=5e-8)


def test_the_command_warns_of_a_result_that_fails():
    cli("run", write_job(bias=5.0), "-o", "bad.h5", expect=3)
    assert "Do not trust" in cli("export", "bad.h5", "-o", "a.csv")


def test_a_workbook_holds_numbers_as_numbers_and_text_as_text():
    columns = Axis("column", 4, labels=NAMES, categories=((), ("=1+1", "#N/A"), (), ()))
    values = np.array([[1 / 3, 0, 1e-300, np.nan], [-2.5, 1, 7, np.inf]])
    export(Path("a.xlsx"), Realizations(Layout((columns,)), [values], range(2), values.dtype, "test"))
    header, *rows = openpyxl.load_workbook("a.xlsx").active.rows
    assert [(cell.value, cell.data_type) for cell in header] == [(name, "s") for name in NAMES]
    assert [[cell.data_type for cell in row] for row in rows] == [["n", "s", "n", "e"]] * 2
    assert [row[1].value for row in rows] == ["=1+1", "#N/A"]
    np.testing.assert_allclose([[row[0].value, row[2].value] for row in rows], values[:, [0, 2]], rtol=1e-15)


@pytest.mark.parametrize(
    ("size", "count", "remedy"), [(20_000, 1, "16,384 columns"), (1, 2**20, "--samples 1048575"), (1000, 6000, "5000")]
)
def test_what_a_workbook_cannot_hold_is_refused(size, count, remedy):
    source = Realizations(Layout((Axis("x", size),)), [], range(count), np.dtype("f8"), "test")
    with pytest.raises(InputError, match=remedy):
        export(Path("a.xlsx"), source)
    assert not list(Path().iterdir())
