"""A table and options, validated, and the steps of their fit."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.core.problem import Estimate, Problem
from hpcstoch.errors import InputError
from hpcstoch.methods.plom.adaptive import MOST_LOCAL_COMPONENTS, fit_mixture
from hpcstoch.methods.plom.basis import MOST_BASIS_VALUES, MOST_MODES, most_modes
from hpcstoch.methods.plom.chain import Dynamics
from hpcstoch.methods.plom.encoding import Encoding
from hpcstoch.methods.plom.inequalities import Inequality, with_full_names
from hpcstoch.methods.plom.model import PlomModel
from hpcstoch.methods.plom.options import PlomOptions
from hpcstoch.methods.plom.treatment import Treatment
from hpcstoch.methods.plom.tuning import FOUND_NEIGHBOURS
from hpcstoch.methods.plom.whitening import Whitening
from hpcstoch.parallel.threads import one_thread

#: The work of a chain grows with the square of the rows.
MOST_ROWS = 1_000_000

_DEFAULT_SETS = 10
_LARGEST_VALUE = 1e300  # so that the range of a column cannot overflow
_FIT_PRODUCTS = 30  # with the kernel matrix, in a typical fit
_FEWEST_LANE_NORMALS = 512  # in a step of a chain. Fewer take a few microseconds from either source
# A fit of release 1 that has a checkpoint has one of these. New fits on a transformed table use other names.
_FIRST_PLAIN_STAGES = ("diffusion-1", "diffusion-1-lanczos", "pilot-1", "pilot-1-lanczos")


class PlomProblem(Problem[PlomModel]):
    """``data`` is (rows, columns), and ``source`` is what messages call it. ``labels`` are as in the model."""

    def __init__(
        self,
        data: np.ndarray,
        names: Sequence[str],
        options: PlomOptions,
        *,
        source: str = "data",
        notes: Sequence[str] = (),
        units: Sequence[str] = (),
        labels: Sequence[tuple[str, ...]] = (),
    ) -> None:
        self.data = np.ascontiguousarray(data, np.float64)
        self.names = tuple(names)
        if options.inequalities:
            in_full = [with_full_names(text, self.names) for text in options.inequalities]
            options = options.model_copy(update={"inequalities": in_full})
        self.options = options
        self.labels = tuple(labels) if any(labels) else ()
        self.units = tuple(units) or ("",) * len(names)
        _validate_table(self.data, self.names, source)
        most = most_modes(len(data))
        if options.modes is not None and options.modes > most:
            raise InputError(f"plom.modes: {len(data):,} rows allow {most:,} modes at most, not {options.modes:,}.")
        for text in options.inequalities:
            Inequality(text, self.names).require_of(self.data)
        self._treatment = self._treated(options)
        self.notes = (*notes, *self._treatment.notes())

    def _treated(self, options: PlomOptions) -> Treatment:
        with one_thread():  # the relations enter the model, whose bits must not depend on threads
            return Treatment(self.data, self.names, self.labels or ((),) * len(self.names), options)

    def default_samples(self) -> int:
        return _DEFAULT_SETS * len(self.data)

    def estimate(self, ranks: int) -> Estimate:
        rows, columns = self.data.shape
        dimension = min(columns, rows - 1)
        if self.options.kernel == "adaptive":
            return _adaptive_estimate(rows, columns, dimension)
        steps = Dynamics.of(self.options, rows, dimension).steps
        # The coefficients are rough timings of the kernel sums, for one pair of rows.
        pair_seconds = 1e-9 if self.options.precision == "double" else 5e-10
        drift_seconds = 1e-4 + rows**2 * (1 + 0.11 * dimension) * pair_seconds
        if self.options.reduced:
            modes = self.options.modes or dimension + 1
            stored_vectors = modes
            eigensolver_vectors = 20 * (modes + 8)
            fit_seconds = _FIT_PRODUCTS * rows**2 * (1.5 + 0.06 * (dimension + modes)) * 1e-9
        else:
            stored_vectors = dimension
            eigensolver_vectors = 0
            fit_seconds = 0.0
        return Estimate(
            sample_values=columns,
            memory_bytes=8.0 * rows * (10 * columns + eigensolver_vectors),
            model_bytes=8.0 * rows * (columns + stored_vectors),
            fit_seconds=fit_seconds,
            sample_seconds=steps * drift_seconds / rows,
        )

    def fit(self, context: FitContext) -> PlomModel:
        options = self.options
        treatment = self._treatment
        if options.kernel == "diffusion" and options.transform is None and _has_plain_checkpoint(context):
            treatment = self._treated(options.model_copy(update={"transform": False}))
        treatment = context.team.broadcast(treatment)  # other processors may round differently
        table = PlomModel(
            data=self.data,
            names=self.names,
            units=self.units,
            limits=treatment.limits,
            labels=self.labels,
            relations=treatment.relations,
            inequalities=tuple(options.inequalities),
        )
        if options.kernel == "adaptive":
            return replace(
                table, mixture=fit_mixture(self.data, treatment, table.rules, context), normal_source="lanes"
            )
        return self._with_chains(table, treatment.encoding(context.team), context)

    def _with_chains(self, table: PlomModel, encoding: Encoding | None, context: FitContext) -> PlomModel:
        from hpcstoch.methods.plom.diffusion import fit_basis  # validating a job needs no compiler

        options = self.options
        on_root = context.team.on_root
        context.progress("Principal components")
        encoded = encoding.encode(self.data, context.team) if encoding else self.data
        whitening = on_root(lambda: Whitening.of(encoded, options.pca_error))
        points = on_root(lambda: whitening.points(encoded))
        dynamics = Dynamics.of(options, *points.shape)
        basis = None
        start = points
        if options.reduced:
            if options.preserve_moments and options.modes is not None and options.modes <= whitening.dimension:
                raise InputError(
                    f"plom.modes: the data have {whitening.dimension} principal components, and keeping their moments "
                    f"takes at least {whitening.dimension + 1} modes. Raise modes, or leave it out."
                )
            prefix = "scores-" if encoding else ""
            basis = fit_basis(points, whitening.deviations, options.epsilon, options.modes, context, prefix)
            start = on_root(lambda: _start(basis.vectors, points, options.preserve_moments))
        return replace(
            table,
            encoding=encoding,
            whitening=whitening,
            basis=basis,
            start=start,
            dynamics=dynamics,
            normal_source="lanes" if start.size >= _FEWEST_LANE_NORMALS else "numpy",
        )


def _has_plain_checkpoint(context: FitContext) -> bool:
    """Whether this fit resumes one that took the table as it is, and so has to do the same."""
    return any(context.restore(name) is not None for name in _FIRST_PLAIN_STAGES)


def _adaptive_estimate(rows: int, columns: int, dimension: int) -> Estimate:
    """The coefficients are rough timings."""
    local = min(dimension, MOST_LOCAL_COMPONENTS)
    row_seconds = 1e-6 + 1e-7 * columns
    tuning_bytes = 5e6 * local + 2e5 * local**2
    return Estimate(
        sample_values=columns,
        memory_bytes=8.0 * rows * (15 * columns + 3 * FOUND_NEIGHBOURS) + tuning_bytes,
        model_bytes=8.0 * rows * (3 * columns + local + FOUND_NEIGHBOURS / 2),
        fit_seconds=0.1 * local + rows**2 * (1 + 0.1 * local) * 1e-9 + min(256 * rows, 2e6) * row_seconds,
        sample_seconds=row_seconds,
    )


def _start(vectors: np.ndarray, points: np.ndarray, preserve_moments: bool) -> np.ndarray:
    """The data's coordinates on the basis, or the nearest that have its moments, without the constant mode."""
    if not preserve_moments:
        return vectors.T @ points
    left, _, right = np.linalg.svd(vectors[:, 1:].T @ points, full_matrices=False)
    return math.sqrt(len(points) - 1) * left @ right


def _validate_table(data: np.ndarray, names: tuple[str, ...], source: str) -> None:
    rows, columns = data.shape
    if len(names) != columns:
        raise InputError(f"names: {source} has {columns} columns, but {len(names)} names are given.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source}: two columns are called '{repeated[0]}'. Give each its own name.")
    if rows < 3 or not columns:
        raise InputError(f"{source} is {rows} by {columns}. PLoM needs at least 3 rows, one for each observation.")
    rank = min(rows, columns + 1)
    if rows > MOST_ROWS or rank > MOST_MODES or rows * rank > MOST_BASIS_VALUES:
        raise InputError(
            f"{source} is {rows:,} by {columns:,}. PLoM takes up to {MOST_ROWS:,} rows, {MOST_MODES:,} rows or columns "
            f"(whichever are fewer), and {MOST_BASIS_VALUES:,} for the product of the two. Use a part of the table."
        )
    bad = np.argwhere(~(np.abs(data) < _LARGEST_VALUE))  # NaN fails the comparison too
    if len(bad):
        row, column = bad[0]
        raise InputError(
            f"{source}: row {row + 1} of '{names[column]}' is {data[row, column]:g}. "
            "Every value must be finite and below 1e300: remove the row or correct the value."
        )
    if not np.ptp(data, axis=0).any():
        raise InputError(f"{source}: all rows are the same, so there is no variation to learn from.")
