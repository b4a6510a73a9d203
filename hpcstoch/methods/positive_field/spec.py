"""The job file of the method ``positive-field``."""

import numpy as np
from pydantic import Field

from hpcstoch.entropy.options import SolverOptions
from hpcstoch.errors import InputError
from hpcstoch.inputs.arguments import Objects
from hpcstoch.inputs.geometry import MOST_DENSE_POINTS, coordinates_of
from hpcstoch.inputs.marginals.spec import Varying, values_at
from hpcstoch.inputs.pairwise_job import PairwiseJob
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.methods.positive_field.problem import PositiveFieldOptions, PositiveFieldProblem


class PositiveFieldJob(PairwiseJob):
    """Points, a mean and one target. A target that sets no variance needs ``std``."""

    mean: Varying = 1.0
    """The mean at each point, which must be positive. A formula is of `x`, `y` and `z`, and a list or a file has a
    value for each point."""
    std: Varying | None = None
    """The standard deviation, in the forms of `mean`. A `correlation` or a named spectrum needs it. Default: that of
    the target."""
    value_units: str = ""
    """The unit of the values, such as `"kPa"`. It labels the result, and converts nothing."""
    field: PositiveFieldOptions = Field(default_factory=PositiveFieldOptions)
    """The modes of which the field is made."""
    solver: SolverOptions = Field(default_factory=SolverOptions)
    """How the law is fitted and sampled."""

    def problem(self, objects: Objects | None = None) -> PositiveFieldProblem:
        """The problem of these tables, and of the ``objects`` that ``fit_positive_field`` was given beside them."""
        objects = objects or {}
        self._require_one_target(("covariance", "correlation", "spectrum"), objects)
        places, target = self._places_and_target(objects)
        points = places.points
        if places.mesh is not None and places.mesh.at == "averages":
            raise InputError('mesh.at: averages over cells are for the method itam. Use at = "cells" here.')
        if len(points) > MOST_DENSE_POINTS:
            raise InputError(
                f"{len(points):,} points are more than the {MOST_DENSE_POINTS:,} whose covariance matrix can be held. "
                "For a positive marginal law at more points, use the method itam."
            )
        if self.std is not None:
            std = _at_points(self.std, points, "std")
            if not (np.isfinite(std) & (std >= 0)).all():
                raise InputError("std must be finite, and 0 or more, at every point.")
            target = target.with_std(std)
        elif not target.sets_variance:
            raise InputError(f"{target.key} sets no variance. Give std beside it, or give a covariance.")
        mean = _at_points(self.mean, points, "mean")
        return PositiveFieldProblem(places, mean, target, self.field, self.solver, self.value_units)


def _at_points(value: Varying, points: np.ndarray, key: str) -> np.ndarray:
    """(points,). A file that has as many values as there are points may hold them in any shape."""
    if isinstance(value, TableSpec):
        table = value.read_matrix()
        if table.size == len(points):
            return table.ravel()
    return np.full(len(points), values_at(value, coordinates_of(points), key))
