"""The diffusion-maps basis, and the choice of its epsilon and size: sections 4.4 and 4.5 of Soize and Ghanem (2016)."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.errors import InputError
from hpcstoch.io.store.tree import Tree
from hpcstoch.methods.plom.basis import REDUCTION_TOLERANCE, Basis, most_modes
from hpcstoch.numerics.eigenpairs import DenseForm, Eigenpairs, ProductForm, leading_eigenpairs
from hpcstoch.numerics.kernel_sums import GaussianKernels
from hpcstoch.parallel.streams import Purpose, stream

#: The automatic epsilon puts the first eigenvalue left out in this range, as a share of the second eigenvalue.
GAP = (0.095, 0.1)

_TILE = 120  # rows of the kernel matrix in one task. With fewer, the sums would wait for memory
_DENSE_ROWS = 300  # up to here the kernel matrix is formed and diagonalized
_PILOT_ROWS = 2000  # a table of over twice as many rows takes its first epsilon from so many
_SPARE = 6  # the least number of vectors in the eigensolver's block beyond those wanted
_NOISE = 1e-12  # an eigenvalue below this is lost in rounding
_DISTINCT_DECIMALS = 9  # whitened rows that agree so far count as one

# Relative residuals of eigenpairs.
_KEPT_TOLERANCE = 1e-6
_LEFT_OUT_TOLERANCE = 1e-4  # the first mode left out only lends its eigenvalue to the report
_TRIAL_TOLERANCE = 0.05  # a trial of epsilon needs eigenvalues only, whose error is about the square of this

# The search for epsilon, which works on its logarithm.
_MOST_TRIALS = 30
_LEAST_EPSILON = 1e-6
_NARROWEST_BRACKET = 1e-3
_FLATTEST_SLOPE = -0.2  # a flatter secant would throw the next trial far away
_LONGEST_STEP = 1.5

# The keys of the fit's random streams.
_PILOT_STREAM = 0
_START_STREAM = 1


class _Trial(NamedTuple):
    log_epsilon: float
    miss: float  # the logarithm of the eigenvalue ratio over its target


def fit_basis(
    points: np.ndarray,
    deviations: np.ndarray,
    epsilon: float | None,
    modes: int | None,
    context: FitContext,
    prefix: str,
) -> Basis:
    """The basis for whitened ``points`` (rows, dimension) with principal ``deviations``. Collective.

    An ``epsilon`` or ``modes`` of None is chosen from the data. ``prefix`` leads the names of the stages.
    """
    distinct = _distinct_rows(points, enough=max(most_modes(len(points)), modes or 0, points.shape[1] + 3))
    most = min(distinct, most_modes(len(points)))
    if modes is not None and modes > distinct:
        raise InputError(f"plom.modes: the data have {distinct} distinct rows, so {distinct} modes at most.")
    # One component on two modes has no freedom left once its moments are fixed: every set would be the same.
    least = modes or min(max(points.shape[1] + 1, 3), distinct)
    diffusion_map = _DiffusionMap(points, context, f"{prefix}diffusion")
    if epsilon is None:
        # With a mode for each distinct row nothing is left out, and every epsilon gives the same span.
        epsilon = diffusion_map.epsilon_for_gap(least) if least < distinct else float(points.shape[1])
    count = least
    while True:
        tolerances = np.append(np.full(count, _KEPT_TOLERANCE), _LEFT_OUT_TOLERANCE)
        pairs = diffusion_map.solve(epsilon, tolerances[: len(points)])
        vectors, errors = context.team.on_root(partial(_orthonormal, pairs.vectors[:, :count], points, deviations))
        enough = np.flatnonzero(errors[least - 1 :] <= REDUCTION_TOLERANCE)
        if modes is not None or len(enough) or count >= most:
            break
        count = min(2 * count, most)
    if len(enough):
        count = least + int(enough[0])
    if pairs.values[count - 1] < _NOISE:
        raise InputError(
            f"plom.epsilon: at {epsilon:g}, eigenvalue {count} is lost in rounding. Give a smaller epsilon or none, "
            "or fewer modes."
        )
    vectors = np.ascontiguousarray(vectors[:, :count])
    return Basis(epsilon, pairs.values[: count + 1].clip(0), vectors, errors[:count], pairs.converged)


def _distinct_rows(points: np.ndarray, enough: int) -> int:
    """Their number, or a lower bound if that is above ``enough``. One column mostly gives it, in a far quicker sort."""
    rounded = points.round(_DISTINCT_DECIMALS)
    bound = len(np.unique(rounded[:, 0]))
    return bound if bound > enough else len(np.unique(rounded, axis=0))


def _orthonormal(eigenvectors: np.ndarray, points: np.ndarray, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis with the nested spans of ``eigenvectors``, and the reduction error of each span."""
    vectors = np.linalg.qr(np.column_stack([np.ones(len(points)), eigenvectors[:, 1:]])).Q
    missing = np.diag(deviations**2)  # the covariance that the vectors so far do not carry
    errors = []
    for carried in vectors.T @ points * deviations / math.sqrt(len(points) - 1):
        missing -= np.outer(carried, carried)
        errors.append(np.linalg.norm(missing))
    return vectors, np.array(errors) / np.linalg.norm(deviations**2)


class _DiffusionMap:
    """Right eigenvectors of the random walk on ``points`` at one epsilon after another, each found from the last."""

    def __init__(self, points: np.ndarray, context: FitContext, name: str) -> None:
        self.points = points
        self.context = context
        self.name = name  # leads the names of the stages
        self.guess = np.column_stack([np.ones(len(points)), points])  # the limit for large epsilon
        self.solves = 0
        # A kernel sum has the same bits in any tile, so the tiles may shrink until every rank has one.
        self._tile = min(_TILE, math.ceil(len(points) / context.team.size))
        self._degrees: dict[float, np.ndarray] = {}

    def epsilon_for_gap(self, modes: int) -> float:
        """The epsilon at which eigenvalue ``modes + 1`` over eigenvalue 2 lies in ``GAP``.

        The ratio falls about as 1 / epsilon, so secants on the logarithms of both need few trials.
        """
        tolerances = np.full(modes + 1, _TRIAL_TOLERANCE)
        target = math.log(sum(GAP) / 2)
        log_epsilon = math.log(self._first_epsilon(modes))
        slope = -1.0
        low, high = -math.inf, math.inf
        last: _Trial | None = None
        for _ in range(_MOST_TRIALS):
            values = self.solve(math.exp(log_epsilon), tolerances).values
            ratio = max(values[modes], _NOISE) / max(values[1], _NOISE)
            if GAP[0] <= ratio <= GAP[1]:
                return math.exp(log_epsilon)
            miss = math.log(ratio) - target
            if miss > 0:
                low = log_epsilon
            else:
                high = log_epsilon
            if high - low < _NARROWEST_BRACKET or high < math.log(_LEAST_EPSILON):
                break
            if last is not None:
                slope = min((miss - last.miss) / (log_epsilon - last.log_epsilon), _FLATTEST_SLOPE)
            last = _Trial(log_epsilon, miss)
            log_epsilon += min(max(-miss / slope, -_LONGEST_STEP), _LONGEST_STEP)
            if not low < log_epsilon < high:
                log_epsilon = (low + high) / 2
        return math.exp(high if high < math.inf else low)

    def _first_epsilon(self, modes: int) -> float:
        rows, dimension = self.points.shape
        if rows <= 2 * _PILOT_ROWS or modes > _PILOT_ROWS // 20:
            # A row far out is a cluster of its own until the kernel reaches it.
            squared_radii = np.einsum("ij,ij->i", self.points, self.points)
            for_fewest_modes = max(5.0, float(squared_radii.max()) / 8)
            return for_fewest_modes * ((dimension + 1) / modes) ** (2 / dimension)
        chosen = stream(self.context.seed, Purpose.FIT, _PILOT_STREAM).choice(rows, _PILOT_ROWS, replace=False)
        pilot = _DiffusionMap(self.points[chosen], self.context, self.name.replace("diffusion", "pilot"))
        epsilon = pilot.epsilon_for_gap(modes)
        self.guess = self._product(GaussianKernels(pilot.points, 4 * epsilon), pilot.guess, mean=True)
        return epsilon

    def solve(self, epsilon: float, tolerances: np.ndarray) -> Eigenpairs:
        """At least as many eigenpairs as there are ``tolerances``, which bound their relative residuals."""
        self.solves += 1
        name = f"{self.name}-{self.solves}"
        rows = len(self.points)
        width = min(len(tolerances) + max(_SPARE, len(tolerances) // 5), rows)

        def compute() -> Tree:
            self.context.progress(f"Diffusion map of {rows:,} rows at epsilon = {epsilon:.4g}")
            pairs = leading_eigenpairs(
                rows,
                width,
                self.context.team,
                dense_up_to=max(_DENSE_ROWS, 8 * width),
                dense=lambda: self._dense_form(epsilon),
                products=lambda: self._product_form(epsilon, width, tolerances, f"{name}-lanczos"),
            )
            return vars(Eigenpairs(pairs.values.copy(), np.ascontiguousarray(pairs.vectors), pairs.converged))

        pairs = Eigenpairs(**self.context.stage(name, compute))
        self.guess = pairs.vectors
        return pairs

    def _dense_form(self, epsilon: float) -> DenseForm:
        gram = self.points @ self.points.T
        matrix = np.exp(np.minimum(2 * gram - gram.diagonal() - gram.diagonal()[:, None], 0) / (4 * epsilon))
        return DenseForm(matrix, weights=matrix.sum(axis=1))

    def _product_form(self, epsilon: float, width: int, tolerances: np.ndarray, name: str) -> ProductForm:
        context = self.context
        rows = len(self.points)
        kernels = GaussianKernels(self.points, 4 * epsilon)
        if epsilon not in self._degrees:
            self._degrees[epsilon] = context.team.rows(
                lambda start, stop: kernels.sums(self.points[start:stop], np.empty((rows, 0))).total,
                np.empty(rows),
                self._tile,
            )
        start = self.guess[:, :width].copy()
        known = start.shape[1]
        if known < width:
            noise = stream(context.seed, Purpose.FIT, _START_STREAM, self.solves).standard_normal((rows, width))
            start = np.hstack([start, noise[:, known:]])
        start[:, 0] = 1
        return ProductForm(
            times=partial(self._product, kernels),
            start=start,
            tolerances=tolerances,
            weights=self._degrees[epsilon],
            restored=context.restore(name),
            checkpoint=partial(context.checkpoint, name),
            in_parts=context.in_parts,
        )

    def _product(self, kernels: GaussianKernels, block: np.ndarray, mean: bool = False) -> np.ndarray:
        """The kernel matrix times ``block``; with ``mean``, each row of the matrix is first made to sum to 1."""
        block = np.ascontiguousarray(block)

        def rows(start: int, stop: int) -> np.ndarray:
            sums = kernels.sums(self.points[start:stop], block)
            return sums.means() if mean else sums.weighted

        return self.context.team.rows(rows, np.empty((len(self.points), block.shape[1])), self._tile)
