"""Lognormal fields on 100,000 scattered nodes in 2-D, against gstlearn, GSTools, an FFT and the speed of memory.

Our time includes the map to the lognormal law. The peers draw Gaussian fields, with their default settings.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from benchmarks.bench_field import scipy_script
from benchmarks.harness import Row, best_time, run_peer
from hpcstoch import fit_itam
from hpcstoch.numerics.normals import LaneGenerator
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team

LENGTH = 10.0  # in mean spacings of the nodes
SIGMA = 0.3  # of the logarithm
_LATTICE_STEPS = (1, 2, 4)  # in a mean spacing of the nodes
_UNCACHED_BYTES = 2**29


def _roughness(points: np.ndarray, fields: np.ndarray) -> float:
    """The variogram of Gaussian ``fields`` between nearest nodes, over that of the exponential kernel."""
    distances, nearest = KDTree(points).query(points, k=2)
    return float(np.mean((fields - fields[:, nearest[:, 1]]) ** 2) / 2 / np.mean(-np.expm1(-distances[:, 1] / LENGTH)))


def _lattice_script(points: np.ndarray, steps: int) -> Callable[[], np.ndarray]:
    """What a user might write: two FFT fields on a lattice, read at the lattice point nearest to each node."""
    nearest = np.rint(steps * points).astype(int)
    draw = scipy_script(tuple(nearest.max(axis=0) + 1), steps * LENGTH)
    return lambda: np.exp(SIGMA * draw()[:, *nearest.T])


def rows(quick: bool) -> Iterator[Row]:
    count = 6_000 if quick else 100_000
    points = np.sqrt(count) * np.random.default_rng(0).random((count, 2))
    arguments = {
        "marginal": {"name": "lognorm", "params": {"s": SIGMA}},
        "correlation": {"name": "exponential", "length": LENGTH},
    }
    fit_itam(points[:500], sampler="sparse", **arguments)  # loads the compiled kernels
    start = time.perf_counter()
    model = fit_itam(points, **arguments)
    setup = time.perf_counter() - start
    assert model.sparse is not None
    assert model.approximation is not None
    ours = best_time(lambda: model.draw(0, 0, Team()), repeats=10) / model.block_size
    # At short lags the variogram of lognormal values is so many times that of their scores.
    distortion = SIGMA**2 / -np.expm1(-(SIGMA**2))
    roughness = distortion * _roughness(points, np.log(model.sample(12)) / SIGMA)
    work = f"a lognormal field on {count:,} nodes"

    for peer, method, realizations in (
        ("gstlearn", "turning bands", 6),
        ("gstlearn", "SPDE", 21),
        ("gstools", "randomization", 2),
    ):
        theirs = run_peer(peer, f"{peer}_mesh.py", points=points, length=LENGTH, count=realizations, method=method)
        evidence = f"set-up {setup:.2g} s, theirs {float(theirs['setup_seconds']):.2g} s; "
        if method == "SPDE":
            evidence += f"theirs is Matern 1 on a mesh of its own, with the variance {theirs['fields'].var():.2f}"
        else:
            evidence += (
                f"variogram at the nearest node over the kernel's: ours {roughness:.3f}, theirs "
                f"{_roughness(points, theirs['fields']):.3f}"
            )
        yield Row(work, f"{peer}, {method}", ours, float(theirs["seconds"]), evidence)

    for steps in _LATTICE_STEPS:
        script = _lattice_script(points, steps)
        fields = np.concatenate([script() for _ in range(3)])
        evidence = (
            f"variogram at the nearest node over the kernel's: {_roughness(points, np.log(fields) / SIGMA):.3f}; "
            f"{1 - len(np.unique(fields[0])) / count:.0%} of the nodes repeat another's value"
        )
        yield Row(work, f"a SciPy script, {steps} lattice steps a spacing", ours, best_time(script) / 2, evidence)

    uncached = np.ones(_UNCACHED_BYTES // 8)
    bandwidth = uncached.nbytes / best_time(lambda: uncached @ uncached)
    size = sum(array.nbytes for array in vars(model.sparse).values() if isinstance(array, np.ndarray))
    generator = LaneGenerator(stream(0, Purpose.SAMPLE, 0))
    normals = best_time(lambda: model.sampler.draw_normals(generator, model.block_size))
    floor = size / bandwidth + normals / model.block_size
    evidence = (
        f"{size / 1e6:.0f} MB at {bandwidth / 1e9:.0f} GB/s; the correlation is within "
        f"{model.approximation.correlation_error:.4f} of the target"
    )
    yield Row(work, "one pass over the sampler's arrays, and the normals", ours, floor, evidence)
