from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcstoch.errors import InputError
from hpcstoch.io.meshes.reader import read_mesh
from tests.io.meshes.gmsh_meshes import make

FORMAT_2 = {"MshFileVersion": 2.2, "PreserveNumberingMsh2": 1}
FORMATS = {
    "4.1": ("a.msh", {}),
    "4.1-binary": ("a.msh", {"Binary": 1}),
    "2.2": ("a.msh", FORMAT_2),
    "2.2-binary": ("a.msh", {"Binary": 1, **FORMAT_2}),
    "abaqus": ("a.inp", {}),
}
# The corners between which the further nodes of a quadratic cell lie, in VTK's order.
EDGES = {
    "triangle6": "01 12 20",
    "quad8": "01 12 23 30",
    "tetra10": "01 12 20 03 13 23",
    "pyramid13": "01 12 23 30 04 14 24 34",
    "wedge15": "01 12 20 34 45 53 03 14 25",
    "hexahedron20": "01 12 23 30 45 56 67 74 04 15 26 37",
}
ASSEMBLY = """\
*Heading
** a comment
*Part, name=Plate
*Node
  10, 0., 0.
  20, 2., 0.
  30, 2., 1.D0
  40, 0., 1.
  50, 3., 0.5
*Element, type=CPE4R
7, 10, 20,
30, 40
*Element, type=CPE3, elset=Tip
9, 20, 50, 30
*Elset, elset=Both, generate
7, 9, 2
*End Part
*Assembly, name=Assembly
*Instance, name=Left, part=Plate
*End Instance
*Instance, name=Turned, part=Plate
10., 0., 0.
10., 0., 0., 10., 0., 1., 90.
*End Instance
*Elset, elset=Weak, instance=Turned
7,
*End Assembly
*Node Output
U
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, name="a.inp", **keys):
    Path(name).write_text(text)
    return read_mesh(Path(name), **keys)


def corners_by_number(mesh):
    return {
        number: corners
        for group in mesh.groups()
        for number, corners in zip(
            mesh.cell_numbers[group.cells].tolist(), mesh.node_numbers[group.corners].tolist(), strict=True
        )
    }


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("kind", FORMATS)
def test_mixed_meshes_are_what_gmsh_says_they_are(kind, dimension):
    name, options = FORMATS[kind]
    made = make(name, dimension, **options)
    assert len(made.types) == {2: 2, 3: 4}[dimension]
    mesh, _ = read_mesh(Path(name))
    assert sorted(mesh.numbers) == sorted(made.coordinates)
    np.testing.assert_allclose(mesh.points(), [made.coordinates[number] for number in mesh.numbers], atol=1e-12)

    mesh, notes = read_mesh(Path(name), at="cells")
    assert corners_by_number(mesh) == made.corners
    np.testing.assert_allclose(mesh.points(), [made.centres[number] for number in mesh.numbers], atol=1e-12)
    assert "4 cells of lower dimension" in notes[0]

    for region, elements in made.regions.items():
        mesh, _ = read_mesh(Path(name), [region.replace(" ", "_") if kind == "abaqus" else region], at="cells")
        assert sorted(mesh.numbers) == sorted(elements)
        assert set(mesh.node_numbers) == {node for element in elements for node in made.corners[element]}
    assert read_mesh(Path(name), ["base"])[0].points().shape == (5, 1)


@pytest.mark.parametrize(("name", "dimension"), [("a.msh", 2), ("a.msh", 3), ("a.inp", 2), ("a.inp", 3)])
def test_the_nodes_of_quadratic_cells_come_in_the_order_of_vtk(name, dimension):
    make(name, dimension, order=2)
    mesh, _ = read_mesh(Path(name))
    for group in mesh.groups():
        edges = [[int(corner) for corner in edge] for edge in EDGES[group.kind.name].split()]
        places = mesh.nodes[group.nodes]
        np.testing.assert_allclose(places[:, -len(edges) :], places[:, edges].mean(axis=2), atol=1e-9)


def test_gmshs_vtk_counts_from_0_and_has_its_groups_by_number():
    made = make("a.vtk", 3)
    mesh, _ = read_mesh(Path("a.vtk"), ["2"], at="cells")
    wedges = np.array([made.centres[number] for number in made.regions["soft clay"]])
    distances = np.linalg.norm(mesh.points()[:, None] - wedges, axis=2)
    assert distances.shape == (len(wedges), len(wedges)) and distances.min(axis=0).max() < 1e-12
    assert read_mesh(Path("a.vtk"))[0].numbers.tolist() == list(range(len(made.coordinates)))


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf"])
def test_arrays_give_numbers_and_regions(name):
    nodes = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0.5, 0]]) + np.array([4e5, 5e6, 0])
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    on_cells = {"ElementID": [[70], [30]], "material": [[1], [2]]}
    meshio.Mesh(nodes, cells, {"NodeID": [5, 4, 3, 2, 11]}, on_cells).write(name)
    for region in ("2", "material=2"):
        mesh, _ = read_mesh(Path(name), [region], at="cells")
        assert corners_by_number(mesh) == {30: [4, 11, 3]}
        np.testing.assert_allclose(mesh.points() - [4e5, 5e6], [[4 / 3, 0.5]])


def test_an_assembly_has_its_instances_in_place():
    mesh, notes = read(ASSEMBLY, at="cells")
    assert mesh.numbers.tolist() == [7, 9, 7, 9] and "occur more than once" in notes[0]
    np.testing.assert_allclose(mesh.points(), [[1, 0.5], [7 / 3, 0.5], [9.5, 1], [9.5, 7 / 3]])
    for region, numbers in {"weak": [7], "tip": [9, 9], "Left.Both": [7, 9], "turned": [7, 9]}.items():
        assert read(ASSEMBLY, regions=[region], at="cells")[0].numbers.tolist() == numbers


def test_a_deck_includes_files():
    Path("nodes.txt").write_text("3, 0, 0\n4, 1, 0\n")
    mesh, _ = read("*NODE\n*INCLUDE, INPUT=nodes.txt\n*ELEMENT, TYPE=B21\n8, 3, 4\n", at="cells")
    assert corners_by_number(mesh) == {8: [3, 4]}


@pytest.mark.parametrize(
    ("name", "text", "keys", "message"),
    [
        ("a.inp", ASSEMBLY, {"regions": ["weax"]}, "no region 'weax'.*WEAK"),
        ("a.inp", ASSEMBLY.replace("20, 50, 30", "20, 51, 30"), {}, "element 9 has a node that"),
        ("a.inp", ASSEMBLY.replace("  50,", "  40,"), {}, "node 40 is defined twice"),
        ("a.inp", ASSEMBLY.replace("3., 0.5", "3., half"), {}, r"\*NODE at line 4"),
        ("a.inp", "*NODE\n1, 0, 0\n", {"at": "cells"}, "no cells"),
        ("a.inp", "*INCLUDE, INPUT=a.inp\n", {}, "includes itself"),
        ("a.inp", "*HEADING\n", {}, "no nodes"),
        ("a.msh", "", {}, "empty"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 2", {}, "ends within"),
        ("a.vtu", "<VTKFile", {}, "cannot read it"),
        ("a.csv", "x,y\n0,1\n", {}, "as points"),
    ],
)
def test_faults_are_named(name, text, keys, message):
    with pytest.raises(InputError, match=f"{name}.*({message})"):
        read(text, name, **keys)


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    files = []
    for name, options in FORMATS.values():
        path = tmp_path_factory.mktemp("whole") / name
        make(path, 2, **options)
        files.append((path, path.read_bytes()))
    return files


@given(
    kind=st.integers(0, len(FORMATS) - 1),
    place=st.floats(0, 1),
    lost=st.integers(0, 40),
    noise=st.text("0123456789-.,e *$\n", max_size=6),
)
def test_damage_raises_nothing_but_input_errors(whole_files, kind, place, lost, noise):
    path, whole = whole_files[kind]
    start = int(place * len(whole))
    path.write_bytes(whole[:start] + noise.encode() + whole[start + lost :])
    try:
        mesh, _ = read_mesh(path, at="cells")
    except InputError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(mesh.points()).all() and len(mesh.points()) == len(mesh.numbers)


def test_a_geometry_is_told_from_a_mesh(tmp_path):
    path = tmp_path / "footing.geo"
    path.write_text("Point(1) = {0, 0, 0};\n")
    with pytest.raises(InputError, match="Mesh it first"):
        read_mesh(path)
