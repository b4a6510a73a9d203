"""Matrices L^T G L, where L^T L is the mean and G has the mean I. The scatter is then relative to every eigenvalue.

G is U^T U over its degrees of freedom. U is upper triangular and banded, with standard normals beside a diagonal of
roots of chi-squared variables, whose degrees make up for the normals above them. A full G is the Wishart matrix that
has the most entropy (Soize 2008, section 8), and a diagonal one has independent gamma variables. No fit is needed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.methods.random_matrix.bands import to_dense
from hpcstoch.methods.random_matrix.factors import squared_products
from hpcstoch.numerics.normal_source import NormalSource
from hpcstoch.parallel.partition import tiles

# G^-1 has a finite mean square if the degrees of freedom exceed the bandwidth by more than this.
_SPARE_DEGREES = 4
_DENSE_FROM = 64  # rows; from here on BLAS is faster for a matrix whose band covers a good part of it
_DENSE_SHARE = 0.25
_PANEL = 128  # rows of the blocks in which triangles are multiplied, to skip their zeros


@dataclass(frozen=True)
class Ensemble:
    """The closed-form law, for a mean that is scaled to a unit diagonal.

    Attributes
    ----------
    factor : numpy.ndarray
        L as a band, where [i, k] is the entry (i, i + k). It has a row of zeros for each zero eigenvalue.
    bandwidth : int
        That of G.
    degrees : float
        G's degrees of freedom, which give the dispersion.
    normal_source : str
        The generator of the normals.
    """

    factor: np.ndarray
    bandwidth: int
    degrees: float
    normal_source: NormalSource = "numpy"

    @property
    def active(self) -> np.ndarray:
        """Which rows of the factor are not zero. G has these rows and columns alone."""
        return self.factor[:, 0] > 0

    @property
    def is_dense(self) -> bool:
        """Whether to call ``dense`` rather than ``bands``."""
        size, width = self.factor.shape
        return size >= _DENSE_FROM and width + self.bandwidth > _DENSE_SHARE * size

    def pattern(self) -> np.ndarray:
        """The band of the entries that can differ from zero. It includes the whole diagonal."""
        size = len(self.factor)
        if self.bandwidth == size - 1 and self.factor[:, 0].all():
            return np.add.outer(np.arange(size), np.arange(size)) < size
        pattern = squared_products(self._random_places[None].astype(float), (self.factor != 0).astype(float))[0] > 0
        pattern[:, 0] = True
        return pattern

    def bands(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """(count, size, width)."""
        return squared_products(self._random_factors(generator, count), self.factor)

    def dense(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """(count, size, size)."""
        size = len(self.factor)
        normal_places = self._dense_normal_places
        normal_count = np.count_nonzero(normal_places)
        active = self.active
        matrices = np.empty((count, size, size))
        triangle = np.zeros((size, size))
        product = np.zeros((size, size))
        for matrix in matrices:
            triangle[normal_places] = generator.standard_normal(normal_count)
            np.fill_diagonal(triangle, self._diagonals(generator, 1)[0] * active)
            _multiply_triangles(triangle, self._dense_factor, out=product)
            _square_triangle(product, out=matrix)
        return matrices

    def variances(self, rows: int) -> np.ndarray:
        """(rows, rows): those of the entries of G among its first active rows."""
        active = np.flatnonzero(self.active)[:rows]
        first = np.minimum.outer(active, active)
        gap = np.abs(np.subtract.outer(active, active))
        lacking = _lacking_terms(self.active, self.bandwidth, first, gap)
        variances = np.where(gap <= self.bandwidth, (self.degrees - lacking) / self.degrees**2, 0.0)
        return variances + np.eye(rows) / self.degrees

    @cached_property
    def _random_places(self) -> np.ndarray:
        return _active_band(self.active, self.bandwidth)

    @cached_property
    def _dense_normal_places(self) -> np.ndarray:
        return np.triu(to_dense(self._random_places), 1) > 0

    @cached_property
    def _dense_factor(self) -> np.ndarray:
        """L over the root of the degrees of freedom."""
        return np.triu(to_dense(self.factor)) / np.sqrt(self.degrees)

    @cached_property
    def _diagonal_degrees(self) -> np.ndarray:
        rows = np.arange(len(self.factor))
        normals_above = _active_between(self.active, rows - self.bandwidth, rows)
        return self.degrees - normals_above

    def _random_factors(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """(count, size, bandwidth + 1): the bands of U over the root of the degrees of freedom."""
        places = self._random_places
        bands = generator.standard_normal((count, *places.shape))
        bands[:, :, 0] = self._diagonals(generator, count)
        bands *= places / np.sqrt(self.degrees)
        return bands

    def _diagonals(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """(count, size): those of U."""
        return np.sqrt(generator.chisquare(self._diagonal_degrees, (count, len(self.factor))))


def ensemble_for(factor: np.ndarray, bandwidth: int, dispersion: float) -> Ensemble:
    """With n degrees of freedom, E|G - I|^2 is ``terms`` / n less ``lacking`` / n^2, which is solved for n."""
    active = factor[:, 0] > 0
    rank = int(np.count_nonzero(active))
    rows, offsets = np.nonzero(_active_band(active, bandwidth))
    terms = 2 * len(rows)
    lacking = 2 * _lacking_terms(active, bandwidth, rows, offsets).sum(dtype=float)

    least = min(bandwidth, rank - 1) + _SPARE_DEGREES
    largest = np.sqrt((terms / least - lacking / least**2) / rank)
    if dispersion >= largest:
        raise InputError(
            f"matrix.dispersion has to be below {largest:.3g} with Cholesky scaling and this bandwidth, or the "
            "inverse would have no variance. Lower it."
        )
    wanted = rank * dispersion**2
    degrees = (terms + np.sqrt(terms**2 - 4 * wanted * lacking)) / (2 * wanted)
    return Ensemble(factor=factor, bandwidth=bandwidth, degrees=float(degrees), normal_source="lanes")


def _multiply_triangles(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """The product of two upper triangles. ``out`` has to be zero below its diagonal already."""
    panels = tiles(0, len(out), _PANEL)
    for index, (top, bottom) in enumerate(panels):
        for start, stop in panels[index:]:
            np.matmul(left[top:bottom, top:stop], right[top:stop, start:stop], out=out[top:bottom, start:stop])


def _square_triangle(upper: np.ndarray, out: np.ndarray) -> None:
    """upper^T upper, exactly symmetric."""
    for start, stop in tiles(0, len(out), _PANEL):
        panel = upper[:stop, start:stop]
        out[start:stop, start:stop] = panel.T @ panel  # NumPy computes one half of this, and mirrors it
        np.matmul(panel.T, upper[:stop, stop:], out=out[start:stop, stop:])
        out[stop:, start:stop] = out[start:stop, stop:].T


def _active_band(active: np.ndarray, bandwidth: int) -> np.ndarray:
    """(size, bandwidth + 1): whether both the row and the column of each entry are active."""
    columns = np.lib.stride_tricks.sliding_window_view(np.pad(active, (0, bandwidth)), bandwidth + 1)
    return active[:, None] & columns


def _active_between(active: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """How many of the rows ``start`` to ``stop - 1`` are active."""
    before = np.append(0, np.cumsum(active))
    return before[np.clip(stop, 0, len(active))] - before[np.clip(start, 0, len(active))]


def _lacking_terms(active: np.ndarray, bandwidth: int, rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """For the entries (row, row + offset) of G: the normals in U's column ``row`` that the other column lacks."""
    return _active_between(active, rows - bandwidth, rows + offsets - bandwidth)
