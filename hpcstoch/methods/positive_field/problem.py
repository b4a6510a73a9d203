"""From points, a mean and a covariance to a fitted positive field."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from hpcstoch.core.context import FitContext
from hpcstoch.core.problem import Estimate, Problem
from hpcstoch.core.spec import Positive, Spec
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.entropy.solver import solve
from hpcstoch.errors import InputError, naming_points
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.inputs.geometry import Places
from hpcstoch.io.meshes.names import PointNames
from hpcstoch.io.store.tree import Tree
from hpcstoch.methods.positive_field.checks import Neighbours
from hpcstoch.methods.positive_field.family import PositiveFieldFamily
from hpcstoch.methods.positive_field.model import PositiveFieldModel
from hpcstoch.methods.positive_field.modes import leading_modes, point_weights

MOST_TERMS = 80  # with their products they make 3,320 constraints, near the solver's limit

# Without ``terms``, as many are taken as keep this share of the variance at every point and the variogram between
# neighbours, up to a number that is still quick to fit. They are then scaled to each point's whole variance.
_AUTOMATIC_VARIANCE = 0.95
_MOST_AUTOMATIC_TERMS = 30
_LEAST_SCALED_SHARE = 0.5  # terms that hold less at a point are not scaled up in full, and the checks then warn

_NEGLIGIBLE_EIGENVALUE = 1e-12  # times the largest: rounding error
_EXCESS_VARIANCE = 1e-6  # the share by which rounding may raise the leading eigenvalues' sum above the whole variance
_FULL_BARRIER_VARIANCE = 0.11  # about that of the paper's example, whose barrier is known to leave a density


class PositiveFieldOptions(Spec):
    """The table [field]."""

    terms: int | None = Field(default=None, ge=1, le=MOST_TERMS)
    """The number of Karhunen-Loeve modes. The fit has terms x (terms + 3) / 2 constraints. Default: enough for 95% of
    the variance at every point and, if 30 can do that, for the variogram between neighbours. They are 30 at most, and
    are scaled to the whole variance."""
    barrier: Positive | None = None
    """How strongly values are kept from zero: the density falls as exp(-barrier x the sum of (mean / field)^2). A
    strong barrier and a large variance together have no density. Default: 1 / points, and less if field / mean has a
    variance above 0.11."""


@dataclass
class PositiveFieldProblem(Problem[PositiveFieldModel]):
    places: Places
    mean: np.ndarray
    covariance: PairwiseTarget
    expansion: PositiveFieldOptions
    options: SolverOptions
    value_units: str = ""

    def __post_init__(self) -> None:
        self.points = self.places.points
        self.notes = self.places.notes
        count = len(self.points)
        if self.mean.shape not in ((), (count,)):
            raise InputError(f"mean needs one value, or one for each of the {count} points, not {self.mean.size}.")
        self.mean = self.mean * np.ones(count)
        self._name = PointNames(self.places.mesh).point
        valid = np.isfinite(self.mean) & (self.mean > 0)
        if not valid.all():
            point = int(np.argmin(valid))
            name = self._name(point)
            raise InputError(f"mean is {self.mean[point]:g} at {name}. That of a positive field is above zero.")
        with naming_points(self._name):
            self._deviation = self.covariance.std(count)
        if not self._deviation.any():
            raise InputError("covariance is zero everywhere, so there is nothing random to draw.")

    @property
    def _most_terms(self) -> int:
        return self.expansion.terms or _MOST_AUTOMATIC_TERMS

    def estimate(self, ranks: int) -> Estimate:
        count = len(self.points)
        terms = self._most_terms
        step_seconds = 5e-9 * count + 3e-8 * terms  # of one chain
        expansion_seconds = 1e-7 * count**2
        solver_steps = 4e6
        covariance_bytes = 8 * count**2 / ranks
        field_bytes = 1e4 * count
        solver_bytes = 50 * terms**4 + 4e7  # its Hessian has about terms^2 / 2 rows
        return Estimate(
            sample_values=count,
            memory_bytes=covariance_bytes + field_bytes + solver_bytes,
            model_bytes=5e6,
            fit_seconds=expansion_seconds + solver_steps * step_seconds,
            sample_seconds=100 * step_seconds,
        )

    def fit(self, context: FitContext) -> PositiveFieldModel:
        with naming_points(self._name):
            expansion = context.stage("expansion", lambda: self._expand(context))
        modes = expansion["modes"]
        barrier = self.expansion.barrier or _default_barrier(modes)
        law = solve(PositiveFieldFamily(modes, barrier), self.options, context)
        return PositiveFieldModel(
            law=law,
            points=self.points,
            mesh=self.places.mesh,
            units=self.places.units,
            value_units=self.value_units,
            mean=self.mean,
            deviation=self._deviation,
            modes=modes,
            neighbours=Neighbours.of(self.covariance, self._deviation),
            least_share=expansion.get("least_share"),
        )

    def _expand(self, context: FitContext) -> Tree:
        context.progress("expanding the covariance")
        weights = point_weights(self.covariance, self._deviation, context)
        values, vectors = leading_modes(self.covariance, self._deviation, weights, self._most_terms, context)
        _require_definite(values, whole_variance=weights.sum())
        rank = int(np.sum(values > _NEGLIGIBLE_EIGENVALUE * values[0]))
        varies = self._deviation > 0
        standardized = np.zeros((len(self.points), rank))  # the modes of field / deviation
        standardized[varies] = vectors[:, :rank] * np.sqrt(values[:rank] / weights[:, None])

        least_share = None
        if self.expansion.terms is None:
            least_shares = np.cumsum(standardized[varies] ** 2, axis=1).min(axis=0)
            terms = context.team.on_root(lambda: self._automatic_terms(standardized, least_shares))
            least_share = float(least_shares[terms - 1])
            standardized = _scaled_up(standardized[:, :terms])

        modes = standardized * (self._deviation / self.mean)[:, None]
        # A rotation of X changes no law. This one makes the modes orthogonal, with the largest first.
        rotation = context.team.on_root(lambda: np.linalg.eigh(modes.T @ modes)[1][:, ::-1].copy())
        return {"modes": modes @ rotation, "least_share": least_share}

    def _automatic_terms(self, standardized: np.ndarray, least_shares: np.ndarray) -> int:
        """The fewest that keep the variance and the variogram. If none keep both, the variance alone decides."""
        most = standardized.shape[1]
        fewest = min(most, 1 + int(np.searchsorted(least_shares, _AUTOMATIC_VARIANCE)))
        neighbours = Neighbours.of(self.covariance, self._deviation)
        for terms in range(fewest, most + 1):
            if neighbours is None or neighbours.are_resolved_by(_scaled_up(standardized[:, :terms])):
                return terms
        return fewest


def _scaled_up(standardized: np.ndarray) -> np.ndarray:
    """Modes of field / deviation, scaled to each point's whole variance."""
    shares = np.sum(standardized**2, axis=1)
    return standardized / np.sqrt(np.maximum(shares, _LEAST_SCALED_SHARE))[:, None]


def _require_definite(eigenvalues: np.ndarray, whole_variance: float) -> None:
    leading_variance = eigenvalues[eigenvalues > 0].sum()
    if leading_variance > whole_variance * (1 + _EXCESS_VARIANCE):
        raise InputError(
            "covariance is not positive semi-definite: its leading terms hold "
            f"{leading_variance / whole_variance:.2%} of its variance. Correct it, for instance with "
            "hpcstoch.nearest_correlation."
        )


def _default_barrier(modes: np.ndarray) -> float:
    """The paper's 1 / points, or less for a larger variance, which so strong a barrier would leave with no density."""
    points = len(modes)
    variance = float(np.sum(modes**2)) / points
    return min(1.0, (_FULL_BARRIER_VARIANCE / variance) ** 3) / points
