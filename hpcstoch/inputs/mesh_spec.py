"""The ``mesh`` table of a job file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, StrictInt

from hpcstoch.core.spec import InputFile, Spec
from hpcstoch.inputs.tables import add_note
from hpcstoch.io.meshes.mesh import Mesh
from hpcstoch.io.meshes.reader import read_mesh
from hpcstoch.io.one_or_more import ONE_OR_MORE


class MeshOptions(Spec):
    """Where on a mesh the values are wanted."""

    at: Literal["nodes", "cells", "averages"] = "nodes"
    """Where the values lie: at the nodes, at the mean of each cell's corners, or for `itam` as averages over the
    cells."""
    region: Annotated[list[StrictInt | str], ONE_OR_MORE, Field(min_length=1)] | None = None
    """Groups of cells, by name or number. Only their cells and nodes are kept. Default: the whole mesh."""
    units: str = ""
    """The unit of the coordinates, such as `"m"`, which the result records."""

    def read(self, source: Path | Any) -> tuple[Mesh, list[str]]:
        """From a file or a ``meshio.Mesh``, with notes on what was left out."""
        mesh, notes = read_mesh(source, [str(name) for name in self.region or ()], self.at)
        for note in notes:
            add_note(note)
        return mesh, notes


class MeshSpec(MeshOptions):
    """A [finite-element mesh](docs/meshes.md), whose node and element numbers the result keeps."""

    file: InputFile
    """A mesh of Gmsh, Abaqus, CalculiX or VTK, or any other that meshio reads."""
