"""A full random matrix with Cholesky scaling, against SciPy's Wishart law, which is the same, and a short script."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg, stats
from scipy.linalg import blas, lapack

import hpcstoch
from benchmarks.harness import Row, best_time

DISPERSION = 0.1


def rows(quick: bool) -> Iterator[Row]:
    for size in [200] if quick else [100, 1000]:
        yield from _full_matrix(size)


def _full_matrix(size: int) -> Iterator[Row]:
    mean = linalg.toeplitz(0.99 ** np.arange(size))
    model = hpcstoch.fit_random_matrix(mean=mean, dispersion=DISPERSION, scaling="cholesky")
    count = 4 * model.block_size
    degrees = (size + 1) / DISPERSION**2
    wishart = stats.wishart(degrees, mean / degrees)
    ours = best_time(lambda: model.sample(count)) / count

    factor = np.asfortranarray(linalg.cholesky(mean[::-1, ::-1] / degrees)[::-1, ::-1])  # lower, and mean = L^T L
    below = np.tri(size, k=-1, dtype=bool)
    generator = np.random.default_rng(0)

    def bartlett(count: int) -> np.ndarray:
        """Bartlett's decomposition, with the routines of BLAS and LAPACK for triangles."""
        matrices = np.empty((count, size, size))
        triangle = np.zeros((size, size))
        for matrix in matrices:
            triangle[below] = generator.standard_normal(size * (size - 1) // 2)
            np.fill_diagonal(triangle, np.sqrt(generator.chisquare(degrees - np.arange(size)[::-1])))
            half, _ = lapack.dlauum(blas.dtrmm(1.0, triangle.T, factor, trans_a=True), lower=True, overwrite_c=True)
            matrix[:] = np.where(below, half, half.T)
        return matrices

    def dispersion(matrices: np.ndarray) -> float:
        return np.sqrt(np.mean((linalg.eigvalsh(matrices[0], mean) - 1) ** 2))

    peers = {"scipy.stats.wishart": lambda count: wishart.rvs(count, random_state=0), "a short SciPy script": bartlett}
    for against, draw in peers.items():
        theirs = best_time(partial(draw, count)) / count
        evidence = f"dispersion {dispersion(model.sample(1)):.4f} against {dispersion(draw(2)):.4f}"
        yield Row(f"one full matrix of {size:,} rows", against, ours, theirs, evidence)
