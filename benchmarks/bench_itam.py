"""ITAM's fit and sampling, and the nearest correlation matrix, against UQpy, statsmodels and plain NumPy."""

import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.linalg.blas import dtrmv

from benchmarks.harness import Row, best_time, peer_python, reference_file, run_peer
from benchmarks.numpy_peers import alternating_projections, lognormal_inverse, tabulated_inverse, valid_factor
from hpcstoch import fit_itam, nearest_correlation
from hpcstoch.gaussian.distortion.hermite import Distortion
from hpcstoch.numerics.normals import LaneGenerator
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team

UQPY = "UQpy==4.2.1"
LOGNORMAL_SHAPE = 0.5
NEAREST_TOLERANCE = 1e-9  # our default


def _smooth(s: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Re (1 + i lag / 5)^-3, the correlation of the spectrum 125 / 4 w^2 exp(-5 w)."""
    lag = ((s - t) / 5) ** 2
    return (1 - 3 * lag) / (1 + lag) ** 3


def _rough(s: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.exp(-np.abs(s - t) / 5)


def _standardized(family: Any, *shapes: float) -> Any:
    scale = 1 / family.std(*shapes)
    return family(*shapes, -scale * family.mean(*shapes), scale)


@dataclass(frozen=True)
class _Process:
    law: Any
    correlation: Callable[[np.ndarray, np.ndarray], np.ndarray]
    times: np.ndarray

    def target(self) -> np.ndarray:
        return self.correlation(self.times[:, None], self.times)

    def row(self, against: str, their_seconds: float, gaussian: np.ndarray) -> Row:
        """Our fit stops at the first iteration that is as good as their ``gaussian`` correlation."""
        fit = partial(fit_itam, self.times, marginal=self.law, correlation=self.correlation)
        model = fit()
        reached = Distortion.of(model.marginals.maps).forward(gaussian.clip(-1, 1))[0]
        their_error = 100 * np.linalg.norm(reached - self.target()) / np.linalg.norm(self.target())
        steps = int(np.argmax(model.history <= max(their_error, model.history[-1])))
        evidence = (
            f"error of the correlation {model.history[steps]:.2g}%, theirs {their_error:.2g}%; "
            f"run to convergence, ours is {model.error_percent:.2g}%; imports left out for both"
        )
        kind = self.correlation.__name__.strip("_")
        work = f"ITAM fit, {self.law.dist.name}, {kind}, {len(self.times):,} points"
        return Row(work, against, best_time(partial(fit, max_iterations=steps)), their_seconds, evidence)


def _against_numpy(process: _Process) -> Row:
    if process.law.dist.name == "lognorm":
        against = "the closed form"
        inverse = partial(lognormal_inverse, shape=LOGNORMAL_SHAPE)
    else:
        against = "a Gauss-Hermite table"
        inverse = partial(tabulated_inverse, law=process.law)

    def theirs() -> np.ndarray:
        return valid_factor(inverse(process.target()))

    factor = theirs()
    return process.row(f"{against}, then Cholesky or eigh", best_time(theirs), factor @ factor.T)


def _against_uqpy(process: _Process, quick: bool) -> Row:
    """For the smooth correlation."""
    subprocess.run([peer_python("uqpy"), "-m", "pip", "install", "--quiet", "--no-deps", UQPY], check=True)
    frequencies = np.linspace(0, 3, 129)
    theirs = run_peer(
        "uqpy",
        "uqpy_itam.py",
        name=process.law.dist.name,
        parameters=process.law.args,
        times=process.times,
        frequencies=frequencies,
        spectrum=125 / 4 * frequencies**2 * np.exp(-5 * frequencies),
        percentage_error=1e3 if quick else 5.0,  # a handful of lags cannot reach its default stop
    )
    lags = np.arange(len(process.times))
    gaussian = theirs["gaussian"][np.abs(lags[:, None] - lags)]
    return process.row("UQpy InverseTranslation", float(theirs["seconds"]), gaussian)


def _sampling(blocks: int) -> Row:
    times = np.linspace(0, 10, 500)
    model = fit_itam(times, marginal=stats.beta(4, 2), correlation="exp(-r)")
    team, shape = Team(), (model.block_size, len(times))

    def ours() -> np.ndarray:
        for block in range(blocks):
            values = model.draw(0, block, team).values
        return values

    def floor() -> np.ndarray:
        for block in range(blocks):
            scores = stream(0, Purpose.SAMPLE, block).standard_normal(shape) @ model.factor.T
        return scores

    normals = LaneGenerator(stream(0, Purpose.SAMPLE, blocks - 1)).standard_normal(shape)[:50]
    gap = np.abs(ours()[:50] - stats.beta(4, 2).ppf(stats.norm.cdf(normals @ model.factor.T))).max()
    evidence = f"{blocks * shape[0]:,} samples, within {gap:.0e} of scipy's beta.ppf of the same normals"
    against = "NumPy's normals and one GEMM"
    return Row("ITAM sampling, beta, 500 points", against, best_time(ours), best_time(floor), evidence)


def _one_realization(points: int) -> Iterator[Row]:
    model = fit_itam(np.linspace(0, 50, points), marginal=stats.lognorm(0.5), correlation="exp(-r)", sampler="dense")
    share = best_time(lambda: model.sample(model.block_size)) / model.block_size
    alone = best_time(lambda: model.sample(1, first=5), repeats=10)
    is_same = np.array_equal(model.sample(1, first=5)[0], model.sample(model.block_size)[5])
    evidence = "the same bits" if is_same else "other bits"
    work = f"`sample(1)` on {points:,} points"
    yield Row(work, "its share of a whole block", alone, share, evidence)

    random = np.random.default_rng(0)
    plain = best_time(lambda: np.exp(0.5 * dtrmv(model.factor.T, random.standard_normal(points), trans=1)), repeats=10)
    yield Row(work, "BLAS's triangular product with our factor, and exp", alone, plain, "the same law")


def _nearest(size: int) -> Iterator[Row]:
    matrix = np.loadtxt(reference_file("correlation/usgs13.txt"))[:size, :size]
    seconds = best_time(lambda: nearest_correlation(matrix))

    def row(against: str, their_seconds: float, nearest: np.ndarray) -> Row:
        evidence = f"distance {nearest_correlation(matrix).distance:.8f}, theirs {np.linalg.norm(nearest - matrix):.8f}"
        return Row(f"nearest correlation matrix, usgs13 ({size} rows)", against, seconds, their_seconds, evidence)

    plain = partial(alternating_projections, matrix, NEAREST_TOLERANCE)
    yield row("alternating projections with eigh, to our tolerance", best_time(plain), plain())
    theirs = run_peer("statsmodels", "statsmodels_nearest.py", matrix=matrix)
    yield row("statsmodels corr_nearest", float(theirs["seconds"]), theirs["nearest"])


def rows(quick: bool) -> Iterator[Row]:
    yield from _one_realization(300 if quick else 5000)
    yield _sampling(2 if quick else 50)
    lognormal = _standardized(stats.lognorm, LOGNORMAL_SHAPE)
    few = 0.5 * np.arange(5 if quick else 65)
    many = 0.05 * np.arange(100 if quick else 2000)
    for law in (lognormal, _standardized(stats.beta, 4, 2)):
        yield _against_numpy(_Process(law, _smooth, few))
        yield _against_numpy(_Process(law, _rough, many))
    yield from _nearest(20 if quick else 94)
    yield _against_uqpy(_Process(lognormal, _smooth, few), quick)


def mesh_job(folder: Path, factor: int) -> Path:
    """A marginal that differs at every node, and a target that needs the descent."""
    nodes = np.random.default_rng(0).random((200 * factor, 2))
    np.savetxt(folder / "nodes.csv", nodes, delimiter=",", header="x,y", comments="")
    path = folder / "itam.toml"
    path.write_text("""method = "itam"
samples = 150000
points = { file = "nodes.csv" }
marginal = { name = "lognorm", params = { s = "0.5 + 0.5 * x" } }
correlation = { formula = "exp(-r / 0.3) * cos(8 * r)" }
itam = { max_iterations = 35 }
output = { store_samples = false }
""")
    return path


SCALING: dict[str, Callable[[Path, int], Path]] = {"itam": mesh_job}
