"""A fitted translation process."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcstoch.core.checks import Check
from hpcstoch.core.model import Block, Evidence
from hpcstoch.gaussian.conditioning.record import Conditioning
from hpcstoch.gaussian.dense.sampler import DenseSampler
from hpcstoch.gaussian.nugget import Nugget, NuggetSampler
from hpcstoch.gaussian.sampler import PointSampler, Tick
from hpcstoch.gaussian.sobol import SobolDirections
from hpcstoch.gaussian.sparse.sampler import LANES, SparseSampler
from hpcstoch.gaussian.translated import TranslatedModel
from hpcstoch.inputs.geometry import MOST_DENSE_POINTS, layout_of
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.io.meshes.mesh import Mesh
from hpcstoch.io.meshes.names import PointNames
from hpcstoch.io.store.tree import to_tree
from hpcstoch.methods.itam.checks import ItamChecks
from hpcstoch.methods.itam.diagnostics import Approximation, CheckedPoints, Compatibility
from hpcstoch.numerics.normal_source import NormalSource

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These fix which random numbers a realization gets, so stored models depend on them.
_BLOCK_VALUES = 2**19  # 4 MB
_FEWEST_BLOCK_ROWS = 256  # in release 1, whose models do not store their block size
_MOST_BLOCK_ROWS = 4096  # so that a small campaign still has blocks for several ranks
_FEWEST_DENSE_ROWS = 72  # fills the vectors; with fewer, the product with a large factor would wait for memory


def new_block_rows(values: int, dense: bool) -> int:
    """The block size of a new model with so many ``values`` in a realization."""
    rows = min(_BLOCK_VALUES // values, _MOST_BLOCK_ROWS)
    if dense:
        return rows if rows >= _FEWEST_BLOCK_ROWS else _FEWEST_DENSE_ROWS
    return max(rows // LANES, 1) * LANES


@dataclass(frozen=True, repr=False)
class ItamModel(TranslatedModel):
    """A translation process: correlated normal scores, each mapped to the marginal law of its point.

    The method is that of Kim and Shields (2015). An error is the Frobenius distance of a fitted matrix from its target,
    in percent of the target's norm, over the points that vary.

    Attributes
    ----------
    points
        (points, dimensions): the coordinates.
    marginals
        The law at each point, with its ``mean`` and ``std``.
    factor
        (points that vary, modes), with rows of unit length. The scores have the correlation ``factor @ factor.T``.
        None if the sampler is ``sparse``.
    triangular
        Whether ``factor`` is a lower Cholesky factor.
    solver
        The solver that was asked for.
    converged
        False if the error was still falling at ``max_iterations``.
    history
        The error of the correlation at the start and after each iteration.
    error_percent
        The error of the correlation.
    covariance_error_percent
        The error of the covariance.
    untruncated_error_percent
        The error of the correlation before any modes were dropped.
    variance_kept
        The share of the scores' variance in the modes that were kept, before their rows were scaled to unit length.
    reach
        Whether the marginal laws allow the target, with a lower bound of the error.
    probes
        The points at which samples are checked, with the target and the fitted correlation between them.
    sparse
        The sparse sampler, if the model has one in place of a ``factor``.
    nugget
        The noise that is added to the scores of a sparse or low-rank sampler, if the target has a nugget.
    approximation
        The measured errors of such a sampler. The other errors are then those of the rows that were probed.
    components
        Their names, if there are several. Component c of point p has the number ``p * len(components) + c`` in
        ``marginals``, ``factor``, ``reach`` and ``probes``.
    block_rows
        The realizations in a block, or 0 for the rule of release 1.
    sobol
        The directions along which Sobol points replace the random normals, if ``noise`` is "sobol".
    conditioning
        The measurements that realizations honour, if any, with what the others predict of each.
    normal_source
        The generator of the random normals.
    always_blas
        Whether BLAS multiplies by a ``factor`` of any size, as in release 1. That decides the samples' last bits.
    mesh
        The mesh whose nodes or cells the points are, with their ``numbers``. None for a grid or for bare points.
    units
        Of the coordinates, if the job states them.
    value_units
        Of each component, if the job states them.
    """

    method: ClassVar[str] = "itam"

    points: NDArray[np.float64]
    marginals: Marginals
    factor: NDArray[np.float64] | None
    triangular: bool
    solver: str
    converged: bool
    history: NDArray[np.float64]
    error_percent: float
    covariance_error_percent: float
    untruncated_error_percent: float
    variance_kept: float
    reach: Compatibility
    probes: CheckedPoints
    sparse: SparseSampler | None = None
    nugget: Nugget | None = None
    approximation: Approximation | None = None
    components: tuple[str, ...] = ()
    block_rows: int = 0
    sobol: SobolDirections | None = None
    conditioning: Conditioning | None = None
    normal_source: NormalSource = "numpy"
    always_blas: bool = True
    mesh: Mesh | None = None
    units: str = ""
    value_units: tuple[str, ...] = ()

    @property
    def layout(self) -> Layout:
        layout = layout_of(self.points, self.mesh, self._place_units(self.units))
        if self.components:
            components = Axis("component", len(self.components), labels=self.components)
            layout = replace(layout, axes=(*layout.axes, components))
        return layout.with_value_units(self.value_units or self._measured_units)

    @property
    def block_size(self) -> int:
        return self.block_rows or min(max(_BLOCK_VALUES // len(self.points), _FEWEST_BLOCK_ROWS), _MOST_BLOCK_ROWS)

    @property
    def sampler(self) -> PointSampler:
        """The map from independent normals to the scores of the points that vary."""
        continuous: PointSampler | None = self.sparse
        if self.factor is not None:
            continuous = DenseSampler(self.factor, self.triangular, self.always_blas)
        assert continuous is not None
        return continuous if self.nugget is None else NuggetSampler(continuous, self.nugget)

    @property
    def _sampler_kind(self) -> str:
        if self.approximation is None:
            return "dense"
        return "low-rank" if self.sparse is None else "sparse"

    @cached_property
    def _deterministic_points(self) -> int:
        return int(np.sum(self.marginals.std == 0))

    @cached_property
    def _checks(self) -> ItamChecks:
        return ItamChecks(
            marginals=self.marginals,
            checked=self.probes,
            compatibility=self.reach,
            error_percent=self.error_percent,
            untruncated_error_percent=self.untruncated_error_percent,
            modes=self.sampler.latent_size,
            variance_kept=self.variance_kept,
            block_size=self.block_size,
            names=PointNames(self.mesh, self.components),
        )

    def values_of(self, scores: np.ndarray, tick: Tick) -> np.ndarray:
        values = self._translate(scores)
        return values.reshape(len(values), len(self.points), -1) if self.components else values

    def _translate(self, scores: np.ndarray) -> np.ndarray:
        """Realizations at all points, from the ``scores`` of those that vary, which are overwritten."""
        if self._deterministic_points:
            at_all_points = np.zeros((len(scores), len(self.marginals)))
            at_all_points[:, self.marginals.std > 0] = scores
            scores = at_all_points
        return self.marginals.translate(scores, overwrite=True)

    def unconditional_statistics(self, rows: Block, block: int) -> dict[str, ArrayLike]:
        return self._checks.statistics(rows.values.reshape(len(rows.values), -1), block)

    def unconditional_checks(self, evidence: Evidence) -> list[Check]:
        checks = [*self.marginals.findings, *self._checks.checks(evidence)]
        if self.approximation is not None:
            checks.append(self.approximation.check(self._cause_of_errors()))
        return checks

    def _cause_of_errors(self) -> str:
        if self.variance_kept < 1:
            return "Dropping modes adds to the errors: raise modes or variance_kept."
        if self.reach.obstacles(self.untruncated_error_percent):
            cause = "See compatibility for the cause."
        elif self.sparse is None:
            return 'The target is too rough for a low rank: use itam.sampler = "sparse".'
        else:
            cause = "Near points do not screen far ones well under this target, as with a kink or a wave in it."
        if len(self.marginals) > MOST_DENSE_POINTS:
            return cause
        return f'{cause} itam.sampler = "dense" finds the nearest valid model, at a far higher cost.'

    def unconditional_figures(self, evidence: Evidence | None) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "error_percent": self.error_percent,
            "covariance_error_percent": self.covariance_error_percent,
            "lower_bound_percent": self.reach.lower_bound_percent,
            "sampled_error_percent": None if evidence is None else self._checks.sampled_error(evidence),
            "incompatibility": self.reach.obstacles(self.untruncated_error_percent),
            "attainable_range": list(self.reach.attainable),
            "solver": self.solver,
            "sampler": self._sampler_kind,
            "approximation": to_tree(self.approximation),
            "components": list(self.components),
            "iterations": len(self.history) - 1,
            "points": len(self.points),
            "deterministic_points": self._deterministic_points,
            "modes": self.sampler.latent_size,
            "variance_kept": self.variance_kept,
            "cells_by_quadrature": self.reach.cells_by_quadrature,
            "quantile_map_error": float(self.marginals.maps.error.max()),
        }

    def unconditional_summary(self, evidence: Evidence | None) -> list[str]:
        places = f"{len(self.points):,} {self.mesh.noun if self.mesh else 'point'}s"
        if self.components:
            places = f"{len(self.components)} components at {places}"
        if self.factor is not None:
            sampler = f"{self.factor.shape[1]:,} modes"
        else:
            assert self.approximation is not None
            sampler = f"a sparse sampler with {self.approximation.neighbours} neighbours"
        lines = [
            f"{places}, {sampler}; the correlation is within "
            f"{self.error_percent:.4f}% of the target and the covariance within {self.covariance_error_percent:.4f}%."
        ]
        if self._deterministic_points:
            lines.append(f"Points with no variance, which always take their mean: {self._deterministic_points:,}.")
        if not self.converged:
            lines.append(f"The error was still falling at iteration {len(self.history) - 1}: raise max_iterations.")
        return lines

    def unconditional_plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]:
        from hpcstoch.methods.itam.plots import plots

        return plots(
            points=self.points,
            layout=self.layout,
            names=self._plotted_names(self.components or ("value",)),
            marginals=self.marginals,
            checked=self.probes,
            compatibility=self.reach,
            solver=self.solver,
            history=self.history,
            sampled_correlation=self._checks.sampled_correlation(evidence),
            first=first,
        )
