"""From points, marginal laws and a target to a fitted translation process."""

from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.context import FitContext
from hpcstoch.core.problem import Estimate, Problem
from hpcstoch.errors import InputError, naming_points
from hpcstoch.gaussian.distortion.hermite import TOLERANCE, Distortion
from hpcstoch.gaussian.sobol import Noise
from hpcstoch.gaussian.sparse.fitting import sparse_cost
from hpcstoch.gaussian.translated import with_noise
from hpcstoch.inputs.covariance.cell_averages import CellAverages
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.inputs.geometry import MOST_DENSE_POINTS, Places
from hpcstoch.inputs.marginals.averaged import averaged_marginals, require_no_atoms
from hpcstoch.inputs.marginals.empirical import EmpiricalLaw
from hpcstoch.inputs.marginals.pointwise import MarginalLaws, Marginals
from hpcstoch.inputs.marginals.sources import empirical_marginals
from hpcstoch.inputs.records.ensemble import records_target
from hpcstoch.io.meshes.names import PointNames
from hpcstoch.io.store.tree import from_tree, to_tree
from hpcstoch.methods.itam import dense_fit, direct_solver, paper_solver
from hpcstoch.methods.itam.approximate_fit import ApproximateFit
from hpcstoch.methods.itam.components import SCALAR, Components
from hpcstoch.methods.itam.correlation import TranslatedCorrelation
from hpcstoch.methods.itam.model import ItamModel, new_block_rows
from hpcstoch.methods.itam.options import ItamOptions
from hpcstoch.methods.itam.score_correlation import ScoreCorrelation
from hpcstoch.numerics.eigenpairs import EIGH_MATRICES
from hpcstoch.parallel.team import Team

_DENSE_BY_DEFAULT = 5000  # points; the exact fit of more takes minutes and gigabytes where it has to search
_SAME_STD = 1e-6  # relative; standard deviations that agree so well need no note on which one counts
# Many laws estimated point by point are rough, and uncertain by far more than this tolerance of the distortion, so
# quadrature would be wasted on them.
_MANY_EMPIRICAL_LAWS = 8
_EMPIRICAL_TOLERANCE = 1e-3

# Rough costs on one core. A cell is an entry of the correlation matrix.
_SECONDS_PER_LAW = 3e-3
_SECONDS_PER_CELL = 1e-7
_SECONDS_PER_CUBED_POINTS = 5e-10  # between one Cholesky factorization and some dozens of iterations at full rank
_SAMPLE_SECONDS_PER_POINT = 1.5e-8
_SAMPLE_SECONDS_PER_CELL = 3e-11
_BYTES_PER_LAW = 4e3
_BYTES_PER_POINT = 50  # its coordinates and its marginal
_REFINED_SIZE = 2.6  # of a sparse sampler and the next larger one together
_WORKING_BYTES = 3e7  # tiles, and a block of samples


def with_variance(laws: MarginalLaws, std: np.ndarray) -> MarginalLaws:
    """The laws with this ``std``, except those that the user gave one of their own."""
    is_open = np.isnan(laws.std)
    return laws.with_moments(std=np.where(is_open, std, laws.std)) if is_open.any() else laws


class ItamProblem(Problem[ItamModel]):
    """Marginal laws at some points, and a target for the correlation between them.

    With several ``components``, the ``laws`` are interleaved and the ``target`` is that of each component by itself.
    With ``averages``, both are those of a point, and the model is that of the averages over cells.
    """

    def __init__(
        self,
        places: Places,
        laws: MarginalLaws,
        target: PairwiseTarget,
        options: ItamOptions,
        components: Components = SCALAR,
        noise: Noise = "random",
        averages: CellAverages | None = None,
        value_units: tuple[str, ...] = (),
    ) -> None:
        self.points = places.points
        self.mesh = places.mesh
        self.units = places.units
        self.value_units = value_units
        self.averages = averages
        self.laws = laws
        self.target = components.joint_target(target)
        self.components = components
        self.options = options
        self.noise = noise
        names = PointNames(self.mesh, components.names)
        with naming_points(names.point):
            self.target_std = np.repeat(target.std(len(self.points)), len(components.cross))
        self._is_dense = self._takes_dense_sampler()
        if target.sets_variance:
            self._reconcile_variances(names)
        with naming_points(lambda value: names.point(value // len(components.cross))):
            self.laws = self.laws.settled()
        self.notes = [*places.notes, *self.notes, *self.laws.notes()]
        if averages is not None:
            require_no_atoms(self.laws)
            self.target = components.joint_target(averages.correlation)
            self.target_std = np.ones_like(self.target_std)
            self.notes += averages.notes

    def _takes_dense_sampler(self) -> bool:
        options = self.options
        count = len(self.target_std)
        if options.sampler == "dense" or options.solver != "direct":
            if count > MOST_DENSE_POINTS:
                key = "sampler" if options.sampler == "dense" else "solver"
                raise InputError(
                    f"itam.{key}: {count:,} values are more than the {MOST_DENSE_POINTS:,} whose covariance matrix "
                    f"can be held. Leave out {key}, which lets a sparse sampler do the work."
                )
            return True
        # The coordinates need not say which entries of a matrix are large, and a truncation needs exact modes.
        is_approximable = self.target.of_coordinates and not options.truncates
        return options.sampler == "auto" and count <= (_DENSE_BY_DEFAULT if is_approximable else MOST_DENSE_POINTS)

    def _reconcile_variances(self, names: PointNames) -> None:
        self.laws = with_variance(self.laws, self.target_std)
        if not np.allclose(self.laws.std, self.target_std, rtol=_SAME_STD, atol=0):
            self.notes = [f"The marginal's std sets the variance, and {self.target.key} only the correlation."]
        undefined = np.flatnonzero((self.laws.std > 0) & (self.target_std == 0))
        if len(undefined):
            place = names.point(undefined[0] // len(self.components.cross))
            raise InputError(f"{self.target.key} gives {place} no variance, so the marginal's std must be 0 there.")

    @classmethod
    def of_records(
        cls,
        places: Places,
        laws: MarginalLaws | None,
        records: ArrayLike,
        options: ItamOptions,
        noise: Noise,
        value_units: tuple[str, ...],
    ) -> Self:
        """Without ``laws`` each point takes its own data as its marginal; with them, their mean and variance."""
        target = records_target(records, len(places.points))
        if laws is None:
            own = empirical_marginals(records, "records")
            std = target.std(len(places.points))

            def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
                return target.correlation(rows, columns, np.where(std > 0, std, 1.0))

            correlation = replace(target, entries=entries, sets_variance=False)
            return cls(places, own, correlation, options, noise=noise, value_units=value_units)
        mean = np.where(np.isnan(laws.mean), np.asarray(records, dtype=float).mean(axis=0), laws.mean)
        return cls(places, laws.with_moments(mean), target, options, noise=noise, value_units=value_units)

    def estimate(self, ranks: int) -> Estimate:
        return self._dense_estimate(ranks) if self._is_dense else self._sparse_estimate(ranks)

    def _sparse_estimate(self, ranks: int) -> Estimate:
        """It stands for a low-rank sampler too. The ranks of a node share one copy of either."""
        points = len(self.target_std)
        laws = len(self.laws.laws)
        cost = sparse_cost(points, self.points.shape[1], len(self.components.cross))
        own_bytes = cost.working_bytes + _BYTES_PER_POINT * points + _BYTES_PER_LAW * laws + _WORKING_BYTES
        return Estimate(
            sample_values=points,
            memory_bytes=cost.model_bytes / ranks + own_bytes,
            model_bytes=cost.model_bytes + _BYTES_PER_POINT * points + _BYTES_PER_LAW * laws,
            fit_seconds=_SECONDS_PER_LAW * laws + cost.fit_seconds,
            sample_seconds=_SAMPLE_SECONDS_PER_POINT * points + cost.sample_seconds,
            worst_memory_bytes=_REFINED_SIZE * cost.model_bytes / ranks + own_bytes,
        )

    def _dense_estimate(self, ranks: int) -> Estimate:
        points = len(self.target_std)
        laws = len(self.laws.laws)
        matrix_bytes = 8.0 * points**2
        if self.options.solver == "direct":
            # The factor, and beside it either its eigen-decomposition or the target.
            matrices = 1 + (EIGH_MATRICES if self.options.truncates else 1)
            descent_bytes = direct_solver.descent_bytes(points, modes=points, ranks=ranks)
        else:
            matrices = paper_solver.ITERATION_MATRICES
            descent_bytes = 0.0
        return Estimate(
            sample_values=points,
            memory_bytes=matrices * matrix_bytes + _WORKING_BYTES,
            model_bytes=matrix_bytes + _BYTES_PER_LAW * laws,
            fit_seconds=_SECONDS_PER_LAW * laws + _SECONDS_PER_CELL * points**2 + _SECONDS_PER_CUBED_POINTS * points**3,
            sample_seconds=_SAMPLE_SECONDS_PER_POINT * points + _SAMPLE_SECONDS_PER_CELL * points**2,
            worst_memory_bytes=descent_bytes,
        )

    def fit(self, context: FitContext) -> ItamModel:
        with naming_points(PointNames(self.mesh, self.components.names).value):
            return self._fit(context)

    def _fit(self, context: FitContext) -> ItamModel:
        context.progress("tabulating the marginals")
        marginals = from_tree(Marginals, context.stage("marginals", lambda: to_tree(self._marginals(context.team))))
        correlation = self._correlation(marginals, context)
        std = marginals.std[correlation.points]
        # Release 1 had only the dense fit, and one that it began ends as it would have.
        if self._is_dense or context.restore(dense_fit.START) is not None:
            found = dense_fit.fit_dense(correlation, std, self.options, context)
        else:
            scores = ScoreCorrelation(
                translated=correlation,
                points=self.points,
                all_laws=marginals.law.reshape(len(self.points), -1),
                cross=self.components.cross,
                splits_nugget=not self.options.truncates,
            )
            found = ApproximateFit(scores, std, self.options, context).fit()
        model = ItamModel(
            points=self.points,
            mesh=self.mesh,
            units=self.units,
            value_units=self.value_units,
            marginals=marginals,
            factor=found.factor,
            triangular=found.triangular,
            solver=self.options.solver,
            converged=found.converged,
            history=found.history,
            error_percent=found.errors.correlation,
            covariance_error_percent=found.errors.covariance,
            untruncated_error_percent=found.untruncated_errors.correlation,
            variance_kept=found.variance_kept,
            reach=found.compatibility,
            probes=found.checked,
            sparse=found.sparse,
            nugget=found.nugget,
            approximation=found.approximation,
            components=self.components.names,
            always_blas=False,
            block_rows=new_block_rows(len(marginals), dense=found.approximation is None),
        )
        return with_noise(model, self.noise, context)

    def _marginals(self, team: Team) -> Marginals:
        if self.averages is None:
            return self.laws.tabulate(team)
        return averaged_marginals(self.laws, np.repeat(self.averages.reduction, len(self.components.cross)), team)

    def _correlation(self, marginals: Marginals, context: FitContext) -> TranslatedCorrelation:
        varying = np.flatnonzero(marginals.std > 0)
        if not len(varying):
            raise InputError(
                "No point has any variance, so there is nothing random to generate. To try a solver at the mean, give "
                "a tiny spread, such as cv = 1e-9."
            )
        empirical_laws = sum(isinstance(law, EmpiricalLaw) for law in self.laws.laws)
        tolerance = _EMPIRICAL_TOLERANCE if empirical_laws > _MANY_EMPIRICAL_LAWS else TOLERANCE
        return TranslatedCorrelation(
            team=context.team,
            source=self.target,
            source_std=self.target_std,
            points=varying,
            law=marginals.law[varying],
            distortion=Distortion.of(marginals.maps, context.team, tolerance),
            components=len(self.components.cross),
        )
