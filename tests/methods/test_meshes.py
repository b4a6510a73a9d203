"""The key ``mesh`` of itam and positive-field, in job files and in Python."""

from functools import partial
from pathlib import Path

import meshio
import numpy as np
import pytest

import hpcstoch
from hpcstoch import InputError, fit_itam, fit_positive_field
from hpcstoch.core.maps import Map
from hpcstoch.io.meshes.reader import read_mesh
from tests.io.meshes.gmsh_meshes import make
from tests.support import cli, reloaded

KERNEL = {"name": "exponential", "length": 2}
NORMAL = {"name": "norm"}
SQUARE = meshio.Mesh(
    [[0, 0], [1, 0], [1, 1], [0, 1]], [("triangle", [[0, 1, 2], [0, 2, 3]])], cell_sets={"upper": [np.array([1])]}
)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_job_and_python_give_the_field_at_the_centres_of_a_region():
    made = make("block.msh", 3)
    Path("job.toml").write_text("""
        method = "itam"
        seed = 3
        samples = 4000
        mesh = { file = "block.msh", at = "cells", region = "soft clay" }
        marginal = { name = "norm", mean = "10 * z" }
        correlation = { name = "exponential", length = 2 }
    """)
    result = hpcstoch.run("job.toml")
    numbers = result.model.mesh.numbers
    assert set(numbers) == made.regions["soft clay"]
    centres = np.array([made.centres[number] for number in numbers])
    error = 4000**-0.5
    np.testing.assert_allclose(result.samples.mean(axis=0), 10 * centres[:, 2], atol=4.5 * error)
    expected = np.exp(-np.linalg.norm(centres[:, None] - centres, axis=2) / 2)
    np.testing.assert_allclose(np.corrcoef(result.samples.T), expected, atol=4.5 * error)

    mesh = {"file": "block.msh", "at": "cells", "region": "soft clay"}
    model = fit_itam(mesh=mesh, marginal={"name": "norm", "mean": "10 * z"}, correlation=KERNEL)
    np.testing.assert_array_equal(model.sample(5, seed=3), result.samples[:5])


def test_a_positive_field_on_cells_is_that_at_their_centres():
    made = make("plate.msh", 2)
    model = fit_positive_field(mesh={"file": "plate.msh", "at": "cells"}, covariance="0.01 * exp(-r**2)", terms=2)
    np.testing.assert_allclose(model.points, [made.centres[number] for number in model.mesh.numbers], atol=1e-12)
    bare = fit_positive_field(model.points, covariance="0.01 * exp(-r**2)", terms=2)
    np.testing.assert_array_equal(reloaded(model).sample(3), bare.sample(3))
    assert reloaded(model).layout.mesh.numbers.tolist() == model.mesh.numbers.tolist()


def test_a_mesh_in_memory_or_by_its_path():
    SQUARE.write("square.inp")
    for mesh in (SQUARE, "square.inp", Path("square.inp"), {"file": SQUARE}):
        np.testing.assert_array_equal(fit_itam(mesh=mesh, marginal=NORMAL, correlation=KERNEL).points, SQUARE.points)
    upper = fit_itam({"file": SQUARE, "region": "upper"}, marginal=NORMAL, correlation=KERNEL)
    assert upper.mesh.numbers.tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mesh": SQUARE, "points": [0, 1]}, "points or mesh, not both"),
        ({"mesh": {"file": SQUARE, "at": "cell"}}, "cells"),
        ({"mesh": {"file": SQUARE, "region": "uper"}}, "no region 'uper'.*upper"),
        ({"mesh": "none.msh"}, "no file"),
        ({"mesh": np.eye(2)}, "mesh"),
        ({}, "Give grid"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(InputError, match=message):
        fit_itam(marginal=NORMAL, correlation=KERNEL, **keys)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_map_paints_each_outer_face_in_the_colour_of_its_cell(dimension):
    made = make("a.msh", dimension)
    mesh, _ = read_mesh(Path("a.msh"), at="cells")
    picture = Map(mesh.points(), mesh)
    _, (axis,) = picture.panels(1, "")
    faces = picture.draw(axis, mesh.numbers)
    area = 0
    for number, outline in zip(faces.get_array().tolist(), faces.get_paths(), strict=True):
        corners = picture.project(np.array([made.coordinates[node] for node in made.corners[number]]))
        assert np.linalg.norm(outline.vertices[:, None] - corners, axis=2).min(axis=1).max() < 1e-12
        x, y = outline.vertices.T
        area += abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    if dimension == 2:
        assert area == pytest.approx(2)
    else:  # the block's faces across x, y and z have the areas 3, 4 and 4
        view = np.cross(*picture.project(np.eye(3)).T)
        assert area == pytest.approx(np.abs(view) @ [3, 4, 4])


@pytest.mark.slow
def test_the_example_has_equal_bits_on_any_rank_count():
    cli("example", "itam-slope")
    for ranks in (1, 3):
        cli("run", "itam-slope.toml", "-o", f"{ranks}.h5", "--set", 'itam.sampler="sparse"', ranks=ranks)
    assert hpcstoch.load("1.h5").samples.tobytes() == hpcstoch.load("3.h5").samples.tobytes()
    assert "paths.png" in cli("plot", "3.h5")


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ("sin(r) / r", "between node 70 and node 70"),
        ("(x1 + x2) * exp(-r)", "node 70 has no variance, so its covariance with node 80"),
        ("exp(-r) * (1 + (x1 - x2) / 9)", r"not symmetric: .* between node \d0 and node \d0"),
    ],
)
@pytest.mark.parametrize("fit", [partial(fit_itam, marginal=NORMAL), partial(fit_positive_field, mean=5)])
def test_a_refused_covariance_names_the_nodes_of_the_file(fit, covariance, message):
    Path("one.inp").write_text("*NODE\n70, 0, 0\n80, 1, 0\n90, 0.5, 1\n*ELEMENT, TYPE=CPE3\n1, 70, 80, 90\n")
    with pytest.raises(InputError, match=message):
        fit(mesh="one.inp", covariance=covariance)
