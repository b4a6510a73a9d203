"""The units that a job states for its coordinates and values reach the results."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from scipy import stats

from hpcstoch import InputError, fit_field, fit_itam, load, run
from hpcstoch.io.store.samples import name_axes
from tests.small_jobs import write_small_job
from tests.support import cli, reloaded


@pytest.mark.parametrize(("shape", "dataset"), [([5], "time"), ([4, 3], "points")])
def test_itam_records_the_unit(tmp_path, shape, dataset):
    model = reloaded(fit_itam({"shape": shape, "units": "km"}, marginal=stats.norm(), correlation="exp(-r)"))
    with h5py.File(tmp_path / "out.h5", "w") as file:
        file["samples"] = model.sample(2)
        name_axes(file, model.layout)
        assert file[dataset].attrs["units"] == "km"


@pytest.mark.slow
def test_a_positive_field_records_the_unit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("run", *write_small_job("positive-field"), "--set=grid.units=km", "--set=value_units=MPa", "-o", "out.h5")
    with h5py.File("out.h5") as file:
        assert (file["time"].attrs["units"], file["samples"].attrs["units"]) == ("km", "MPa")
    assert {"x (km)", "mean (MPa)", "the first realizations (MPa)"} <= labels(load("out.h5"), "field")


def labels(result, plot):
    figure = next(figure for name, figure in result.plots() if name == plot)
    return {" ".join(text.split()) for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel())}


def test_the_units_of_a_mesh_and_of_its_values_reach_the_file_the_plots_and_exports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mesh.inp").write_text("*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*Element, type=CPS4\n1, 1, 2, 3, 4\n")
    job = {"method": "itam", "samples": 4, "marginal": {"name": "norm"}, "correlation": {"formula": "exp(-r)"}}
    result = run(job | {"mesh": {"file": "mesh.inp", "units": "ft"}, "value_units": "kPa"}, "out.h5")
    with h5py.File("out.h5") as file:
        assert (file["points"].attrs["units"], file["samples"].attrs["units"]) == ("ft", "kPa")
    assert {"x (ft)", "value (kPa)"} <= labels(result, "paths")
    cli("export", "out.h5", "-o", "nodes.csv", "--by-number", "--units-row", "--samples=1")
    assert Path("nodes.csv").read_text().splitlines()[1] == "(-),(ft),(ft),(kPa)"


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("x,y\n0,0\n1.5,0\n0,2.5\n", {"units": "mm"}, "mm"),
        ("node,x,y\n-,ft,ft\n1,0,0\n2,1.5,0\n3,0,2.5\n", {}, "ft"),
        ("x,y\nkm,m\n0,0\n1.5,0\n0,2.5\n", {}, ""),
        ("*Node\n1, 0, 0\n2, 1.5, 0\n3, 0, 2.5\n", {"units": "mm"}, "mm"),
    ],
)
def test_a_file_of_points_has_the_stated_unit_or_else_its_own(tmp_path, text, keys, expected):
    path = tmp_path / ("nodes.inp" if text.startswith("*") else "nodes.csv")
    path.write_text(text)
    model = fit_itam({"file": path, **keys}, marginal=stats.norm(), correlation="exp(-r)")
    assert model.layout.axes[0].units == expected
    np.testing.assert_array_equal(model.points, [[0, 0], [1.5, 0], [0, 2.5]])


def test_a_mesh_in_memory_and_records_take_units():
    mesh = meshio.Mesh([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]], [("triangle", [[0, 1, 2]])])
    records = np.random.default_rng(0).normal(size=(30, 3))
    model = fit_itam(mesh={"file": mesh, "units": "m"}, marginal=stats.norm(), records=records, value_units="K")
    assert (model.layout.axes[0].units, model.layout.units) == ("m", "K")


@pytest.mark.parametrize("fit", [fit_itam, fit_field])
def test_components_share_a_unit_or_have_one_each(fit):
    def units(components, stated):
        keys = {"marginal": {"name": "norm"}, "correlation": {"name": "exponential", "length": 1}}
        return reloaded(fit({"shape": [8]}, components=components, value_units=stated, **keys)).layout.value_units

    assert units(1, "kPa") == ("kPa",)
    assert units(2, "kPa") == ("kPa", "kPa")
    assert units(2, ("kPa", "")) == ("kPa", "")
    with pytest.raises(InputError, match="value_units lists 3, and the number of components is 2"):
        units(2, ["a", "b", "c"])
