"""The model of the method ``positive-field``."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcstoch.core.model import Evidence
from hpcstoch.entropy.model import ChainModel
from hpcstoch.inputs.geometry import layout_of
from hpcstoch.io.layout import Layout
from hpcstoch.io.meshes.mesh import Mesh
from hpcstoch.io.meshes.names import PointNames
from hpcstoch.methods.positive_field.checks import Neighbours, PositiveFieldChecks
from hpcstoch.methods.positive_field.family import PositiveFieldFamily

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class PositiveFieldModel(ChainModel[PositiveFieldFamily]):
    """A field mean (1 + modes X), whose random coordinates X keep it positive. ``sample(n)`` is (n, points).

    Attributes
    ----------
    points : numpy.ndarray
        (points, 1 to 3): their coordinates.
    mean, deviation : numpy.ndarray
        The mean and the standard deviation that were asked for at each point.
    modes : numpy.ndarray
        (points, terms): orthogonal columns, whose product with their transpose is near the covariance of field / mean.
    neighbours : Neighbours
        The pairs of points at which the variogram is checked.
    mesh : Mesh or None
        The mesh whose nodes or cells the points are, with their ``numbers``.
    units, value_units : str
        Of the coordinates and of the values, if the job states them.
    variance_kept : float
        The share of the variance of field / mean that the modes keep.
    least_share : float or None
        The least share of a point's variance that the modes had before they were scaled to all of it. None if they
        were not scaled, as when ``terms`` is given.
    multipliers : numpy.ndarray
        Those of the means of X, of its products, and last of the barrier.
    law : Law
        The outcome of the fit of X, with ``converged``.
    """

    method = "positive-field"

    points: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    modes: np.ndarray
    neighbours: Neighbours | None = None
    least_share: float | None = None
    mesh: Mesh | None = None
    units: str = ""
    value_units: str = ""

    @property
    def layout(self) -> Layout:
        return layout_of(self.points, self.mesh, self.units).with_value_units([self.value_units])

    @property
    def variance_kept(self) -> float:
        return float(np.sum(self.modes**2) / np.sum((self.deviation / self.mean) ** 2))

    @property
    def _kappa(self) -> float:
        """The expectation of the barrier, which is the last feature."""
        return self.law.mean[-1]

    def make_family(self) -> PositiveFieldFamily:
        return PositiveFieldFamily(self.modes, barrier=self.multipliers[-1])

    def make_checks(self) -> PositiveFieldChecks:
        return PositiveFieldChecks(
            self.law, self.mean, self.deviation, self.mean[:, None] * self.modes, self.neighbours, PointNames(self.mesh)
        )

    def realize(self, position: np.ndarray) -> np.ndarray:
        return (1 + self.modes @ position).T * self.mean

    def features_of(self, values: np.ndarray) -> np.ndarray:
        return self.family.features(self._projection @ (values / self.mean - 1).T)

    @cached_property
    def _projection(self) -> np.ndarray:
        """(terms, points): recovers the coordinates X from field / mean - 1."""
        return np.linalg.pinv(self.modes)

    def figures(self, evidence: Evidence | None) -> dict[str, Any]:
        return {
            **super().figures(evidence),
            "terms": self.modes.shape[1],
            "variance_kept": self.variance_kept,
            "kappa": self._kappa,
            "eigenvalues": np.sum(self.modes**2, axis=0),
        }

    def summary(self, evidence: Evidence | None) -> list[str]:
        kept = f"{self.modes.shape[1]} terms keep {self.variance_kept:.1%} of the variance"
        if self.least_share is not None:
            kept += f", scaled up from {self.least_share:.1%} or more at each point"
        return [*super().summary(evidence), f"{kept}; kappa = E[s(X)] = {self._kappa:.5g}."]

    def plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]:
        from hpcstoch.methods.positive_field.plots import FieldMoments, plots

        checks = self.make_checks()
        moments = FieldMoments(
            target_mean=self.mean,
            sampled_mean=checks.sampled_mean(evidence),
            target_deviation=self.deviation,
            kept_deviation=self.mean * np.linalg.norm(self.modes, axis=1),
            sampled_deviation=checks.sampled_deviation(evidence),
        )
        return plots(
            points=self.points,
            mesh=self.mesh,
            units=self.units,
            value_units=self.value_units,
            moments=moments,
            samples=first,
            law=self.law,
            sampled=checks.sampled(evidence),
        )
