"""The keys of the methods that take any points, and a target between each pair of them."""

from collections.abc import Sequence

import numpy as np

from hpcstoch.core.spec import Job
from hpcstoch.core.validation import validate_arguments
from hpcstoch.errors import InputError
from hpcstoch.inputs.arguments import Objects
from hpcstoch.inputs.covariance.cell_averages import CellAverages, cell_averages
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget, target_from
from hpcstoch.inputs.covariance.spec import CorrelationSpec, CovarianceSpec
from hpcstoch.inputs.geometry import GridSpec, Places, as_points
from hpcstoch.inputs.mesh_spec import MeshOptions, MeshSpec
from hpcstoch.inputs.point_tables import PointsSpec
from hpcstoch.inputs.spectra.evolutionary import evolutionary_target
from hpcstoch.inputs.spectra.spec import SpectrumSpec


class PairwiseJob(Job):
    """The base of the jobs of ``itam`` and ``positive-field``."""

    grid: GridSpec | None = None
    """The points, as a regular grid. A realization lists them with the last coordinate changing fastest. Give one of
    `grid`, `points` and `mesh`; with none, the columns of the target's matrix are the points 0, 1, 2, ..."""
    points: PointsSpec | None = None
    """The points, as a row of 1 to 3 coordinates for each."""
    mesh: MeshSpec | None = None
    """The points, as the nodes or cells of a mesh."""
    covariance: CovarianceSpec | None = None
    """The target, as the covariance between points. It sets the variance, unless a `std` is given. Give one target."""
    correlation: CorrelationSpec | None = None
    """The target, as the correlation between points. It sets no variance."""
    spectrum: SpectrumSpec | None = None
    """The target, as the power spectrum of a process. Unless it is a named one, it sets the variance as `covariance`
    does."""

    def _require_one_target(self, keys: Sequence[str], objects: Objects) -> None:
        given = [key for key in keys if key in objects or getattr(self, key) is not None]
        if len(given) != 1:
            raise InputError(f"Give exactly one of {', '.join(keys[:-1])} and {keys[-1]}.")
        if ("spectrum" in objects) != ("frequencies" in objects):
            raise InputError(
                "spectrum and frequencies go together: give both or neither. A spectrum that is a dict has its own "
                "keys for them."
            )

    def _places(self, objects: Objects, matrix: np.ndarray | None) -> Places:
        """If nothing else gives the points, they number the columns of ``matrix``."""
        given = [key for key in ("grid", "points", "mesh") if key in objects or getattr(self, key)]
        if len(given) > 1:
            raise InputError(f"give {given[0]} or {given[1]}, not both.")
        if "points" in objects:
            return Places(as_points(objects["points"]))
        if "mesh" in objects:
            keys, source = objects["mesh"]
            options = validate_arguments(MeshOptions, keys, "mesh")
            return Places.of_mesh(*options.read(source), options.units)
        if self.mesh:
            return Places.of_mesh(*self.mesh.read(self.mesh.file), self.mesh.units)
        if self.grid:
            return Places(self.grid.as_points(), units=self.grid.units)
        if self.points:
            return Places.of_table(self.points, units=self.points.units)
        if matrix is None:
            raise InputError(
                'Give grid = { start = 0, stop = 1, points = 101 }, points = { file = "nodes.csv" } or '
                'mesh = { file = "slope.msh" }.'
            )
        return Places(as_points(np.arange(matrix.shape[1])))

    def _places_and_target(self, objects: Objects) -> tuple[Places, PairwiseTarget]:
        table = self.covariance or self.correlation
        matrix = table.matrix() if table else None
        places = self._places(objects, matrix)
        return places, self._target_at(places.points, objects, matrix)

    def _target_at(self, points: np.ndarray, objects: Objects, matrix: np.ndarray | None = None) -> PairwiseTarget:
        table = self.covariance or self.correlation
        if table:
            return table.pairwise(points, matrix)
        if self.spectrum:
            return self.spectrum.pairwise(points)
        if "spectrum" in objects:
            return evolutionary_target(objects["spectrum"], objects["frequencies"], points)
        key = "covariance" if "covariance" in objects else "correlation"
        return target_from(objects[key], points, key)

    def _averages(self, places: Places, target: PairwiseTarget | None, objects: Objects) -> CellAverages | None:
        """What averaging over cells does to the ``target``, if the job asks for that."""
        if places.mesh is None or places.mesh.at != "averages":
            return None
        if target is None or not target.of_coordinates:
            raise InputError(
                "mesh.at: averages need the correlation within the cells, from a named kernel, a formula or a "
                'function. Give one, or use at = "cells".'
            )
        tables = {key: getattr(self, key) for key in ("covariance", "correlation")}
        continuous = self.model_copy(
            update={key: table.model_copy(update={"nugget": 0.0}) for key, table in tables.items() if table}
        )
        return cell_averages(places.mesh, lambda points: continuous._target_at(points, objects), target.nugget)
