"""The correlation matrix of the translated process beside its target, in tiles of rows that the ranks share.

As in Kim and Shields (2015), rho is a correlation of the Gaussian scores and xi one of the translated values.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hpcstoch.gaussian.distortion.hermite import Distortion
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.methods.itam.diagnostics import CheckedPoints, Compatibility
from hpcstoch.parallel.partition import tiles
from hpcstoch.parallel.team import Team

#: Rows of a matrix that a rank works on at a time, where they take a matrix product.
TILE = 128

_CELLS_PER_INVERSION = 2**15  # in one task, whose arrays then stay in the cache
_FEWEST_INVERTED_ROWS = 8
_LEAST_SHORTFALL = 1e-7  # a target that is so little outside its range is taken to lie at the end of it


class Errors(NamedTuple):
    """Frobenius distances from the target, in percent of its norm: (15) of the paper."""

    correlation: float
    covariance: float


class Inversion(NamedTuple):
    gaussian: np.ndarray  # rho that meets each cell's target as nearly as it can; it need not be positive definite
    errors: Errors
    compatibility: Compatibility


class _Squares(NamedTuple):
    """Sums of squared entries, by row or in all. A gap is xi less its target."""

    correlation_gaps: np.ndarray
    correlation_target: np.ndarray
    covariance_gaps: np.ndarray
    covariance_target: np.ndarray


class _Cell(NamedTuple):
    shortfall: float  # how far the target lies outside the attainable range
    target: float
    row: int
    column: int


class _TileReport(NamedTuple):
    cells_beyond: int
    cells_by_quadrature: int
    hardest: _Cell  # the cell furthest outside its range, or else that of the least correlation


@dataclass
class TranslatedCorrelation:
    """The way from rho to xi and back between the n points that vary, and the target for xi."""

    team: Team
    source: PairwiseTarget
    source_std: np.ndarray  # (all points,): what turns the source into a correlation
    points: np.ndarray  # (n,): the numbers of the points that vary
    law: np.ndarray  # (n,): the numbers of their laws in ``distortion``
    distortion: Distortion
    components: int = 1  # so many consecutive points lie at each place

    def __len__(self) -> int:
        return len(self.points)

    def among(self, chosen: np.ndarray | slice) -> Self:
        """Between some of the n points, given by their indices."""
        return replace(self, points=self.points[chosen], law=self.law[chosen])

    def companions(self, chosen: np.ndarray) -> np.ndarray:
        """The indices of the next component at the place of each ``chosen`` one, where that varies."""
        place, component = np.divmod(self.points[chosen], self.components)
        following = place * self.components + (component + 1) % self.components
        return np.flatnonzero(np.isin(self.points, following))

    def target_rows(self, rows: slice | np.ndarray, verify: bool = False) -> np.ndarray:
        return self.source.correlation(self.points[rows], self.points, self.source_std, verify)

    def target_block(self, rows: slice, columns: slice) -> np.ndarray:
        return self.source.correlation(self.points[rows], self.points[columns], self.source_std)

    def target(self) -> np.ndarray:
        """The whole target. Collective."""
        matrix = np.empty((len(self), len(self)))
        return self.team.rows(lambda start, stop: self.target_rows(slice(start, stop)), matrix, TILE)

    def translate(self, rho: np.ndarray, start: int) -> tuple[np.ndarray, np.ndarray]:
        """xi and its derivative, for the rows of rho from ``start`` on. The diagonal of ``rho`` is set to 1."""
        np.fill_diagonal(rho[:, start:], 0.0)  # xi is known there, so spare it the quadrature that rho = 1 may need
        xi, slopes = self.distortion.forward(rho, self.law[start : start + len(rho)], self.law)
        np.fill_diagonal(rho[:, start:], 1.0)
        np.fill_diagonal(xi[:, start:], 1.0)
        return xi, slopes

    def translate_block(self, rho: np.ndarray, rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """``translate`` between two spans of points, which are the same or have no point in common."""
        if rows == columns:
            return self.among(rows).translate(rho, start=0)
        return self.distortion.forward(rho, self.law[rows], self.law[columns])

    def errors(self, factor: np.ndarray, std: np.ndarray) -> Errors:
        """For rho = ``factor @ factor.T``, and the standard deviations ``std`` of the marginal laws. Collective."""
        variance = _relative_variance(std)
        bands = [slice(start, stop) for start, stop in tiles(0, len(self), TILE)]
        later, earlier = np.tril_indices(len(bands))

        def block(index: int, _: int) -> np.ndarray:
            """One below the diagonal stands for its mirror image too."""
            rows = bands[later[index]]
            columns = bands[earlier[index]]
            target = self.target_block(rows, columns)
            xi = self.translate_block(np.clip(factor[rows] @ factor[columns].T, -1, 1), rows, columns)[0]
            squares = _squares_by_row(xi - target, target, variance[rows], variance[columns]).sum(axis=0)
            return squares if rows == columns else 2 * squares

        return _errors(self.team.rows(block, np.empty((len(later), len(_Squares._fields))), 1))

    def invert(self, std: np.ndarray, progress: Callable[[str], None]) -> Inversion:
        """Find rho for each cell by itself. ``std`` is that of the marginal laws. Collective."""
        variance = _relative_variance(std)
        squares = np.zeros((len(self), len(_Squares._fields)))
        own_reports = []

        def tile(start: int, stop: int) -> np.ndarray:
            # Rank 0, which reports, has the first rows, and the others are about as far with theirs.
            progress(f"inverting the distortion of each cell: {start * self.team.size / len(self):.0%}")
            target = self.target_rows(slice(start, stop), verify=True)
            np.fill_diagonal(target[:, start:], 0.0)  # spared the quadrature, as in ``translate``
            rho = self.distortion.inverse(target, self.law[start:stop], self.law)
            np.fill_diagonal(target[:, start:], 1.0)
            xi, _ = self.translate(rho, start)
            gaps = xi - target
            squares[start:stop] = _squares_by_row(gaps, target, variance[start:stop], variance)
            own_reports.append(self._report(rho, target, gaps, start))
            return rho

        tile_rows = max(_CELLS_PER_INVERSION // len(self), _FEWEST_INVERTED_ROWS)
        gaussian = self.team.rows(tile, np.empty((len(self), len(self))), tile_rows)
        errors = _errors(self.team.rows(lambda start, stop: squares[start:stop], squares, tile_rows))
        reports = [report for of_rank in self.team.gather(own_reports) for report in of_rank]
        return Inversion(gaussian, errors, self._compatibility(reports, errors))

    def _report(self, rho: np.ndarray, target: np.ndarray, gaps: np.ndarray, start: int) -> _TileReport:
        misses = np.abs(gaps)
        beyond = (np.abs(rho) == 1) & (misses > max(_LEAST_SHORTFALL, 2 * self.distortion.tolerance))
        shortfalls = np.where(beyond, misses, 0.0)
        row, column = np.unravel_index(shortfalls.argmax() if beyond.any() else target.argmin(), gaps.shape)
        by_quadrature = self.distortion.uses_quadrature(rho, self.law[start : start + len(rho)], self.law)
        return _TileReport(
            cells_beyond=int(beyond.sum()),
            cells_by_quadrature=int(by_quadrature.sum()),
            hardest=_Cell(float(shortfalls[row, column]), float(target[row, column]), start + int(row), int(column)),
        )

    def _compatibility(self, reports: list[_TileReport], errors: Errors) -> Compatibility:
        candidates = [report.hardest for report in reports]
        hardest = min(candidates, key=lambda cell: (-cell.shortfall, cell.target, cell.row, cell.column))
        return Compatibility(
            lower_bound_percent=errors.correlation,
            cells_beyond=sum(report.cells_beyond for report in reports),
            cells_by_quadrature=sum(report.cells_by_quadrature for report in reports),
            pair=(int(self.points[hardest.row]), int(self.points[hardest.column])),
            wanted=hardest.target,
            attainable=self.distortion.attainable(self.law[hardest.row], self.law[hardest.column]),
        )


def checked_points(correlation: TranslatedCorrelation, gaussian: np.ndarray) -> CheckedPoints:
    """The few points of ``correlation``, whose scores have the correlation ``gaussian``."""
    gaussian = np.clip(gaussian, -1, 1)
    fitted, _ = correlation.translate(gaussian, start=0)
    return CheckedPoints(
        points=correlation.points,
        target=correlation.target_rows(slice(None)),
        fitted=fitted,
        gaussian=gaussian,
        tolerance=correlation.distortion.tolerance,
    )


def _relative_variance(std: np.ndarray) -> np.ndarray:
    """Scaled, so that no choice of units can overflow."""
    return (std / std.max()) ** 2


def _squares_by_row(
    gaps: np.ndarray, target: np.ndarray, row_variance: np.ndarray, column_variance: np.ndarray
) -> np.ndarray:
    """The ``_Squares`` of some rows, side by side, so that the ranks can exchange them at once."""
    squared_gaps = gaps**2
    squared_target = target**2
    squares = _Squares(
        correlation_gaps=squared_gaps.sum(axis=1),
        correlation_target=squared_target.sum(axis=1),
        covariance_gaps=row_variance * (squared_gaps @ column_variance),
        covariance_target=row_variance * (squared_target @ column_variance),
    )
    return np.column_stack(squares)


def _errors(squares: np.ndarray) -> Errors:
    total = _Squares(*squares.sum(axis=0))
    return Errors(
        correlation=float(100 * np.sqrt(total.correlation_gaps / total.correlation_target)),
        covariance=float(100 * np.sqrt(total.covariance_gaps / total.covariance_target)),
    )
