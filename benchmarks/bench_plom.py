"""PLoM against pyplom and plain NumPy: the drift, a whole run, and a fit."""

import math
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import h5py
import numpy as np

from benchmarks.harness import Row, best_time, reference_file, run_peer, time_command
from benchmarks.numpy_peers import diffusion_eigenvalues, kernel_means
from hpcstoch import fit_plom
from hpcstoch.io.tables.reader import read_table
from hpcstoch.methods.plom.chain import Drift, bandwidths

DRIFT_SIZES = [(896, 4), (2048, 9), (4096, 32), (7040, 11)]
PRECISIONS = ("double", "single")
FIT_LIMIT = 15  # seconds given to pyplom's fit, which takes minutes


def rows(quick: bool) -> Iterator[Row]:
    yield from drift_rows([(300, 4)] if quick else DRIFT_SIZES)
    yield from fit_rows(400 if quick else 4000)
    yield unreduced_row(100 if quick else 1000)
    yield from process_rows(quick)


def curved_table(count: int, columns: int = 9) -> np.ndarray:
    random = np.random.default_rng(0)
    hidden = random.uniform(-1, 1, (count, 3))
    return np.sin(hidden @ random.normal(0, 1.5, (3, columns)) + 1) + random.normal(0, 0.1, (count, columns))


def gemm_peak(precision: str) -> float:
    """Floating-point operations a second in a large matrix product."""
    matrix = np.ones((1500, 1500), precision)
    return 2 * len(matrix) ** 3 / best_time(lambda: matrix @ matrix)


def numpy_drift(points: np.ndarray, places: np.ndarray, precision: str) -> np.ndarray:
    silverman, width = bandwidths(*points.shape)
    centres = points * (width / silverman)
    return (kernel_means(places, centres, centres, 2 * width**2, precision) - places) / width**2


def drift_rows(sizes: list[tuple[int, int]]) -> Iterator[Row]:
    peaks = {precision: gemm_peak(precision) for precision in PRECISIONS}
    found: dict[tuple[str, str], list[Row]] = defaultdict(list)  # by precision and opponent
    for count, dimension in sizes:
        points, noise = np.random.default_rng(0).standard_normal((2, count, dimension))
        places = points + 0.3 * noise
        peer = run_peer("pyplom", "pyplom_drift.py", points=points, places=places)
        for precision in PRECISIONS:
            drift = partial(Drift(points, precision), places)
            plain = partial(numpy_drift, points, places, precision)
            seconds = best_time(drift, 7)
            share = 4 * dimension * count**2 / seconds / peaks[precision]
            of_peak = f"its two products alone are {share:.0%} of the GEMM peak of {peaks[precision] / 1e9:.0f} Gflop/s"
            work = f"KDE drift, N = {count:,}, nu = {dimension}, {precision} precision"
            for against, their_seconds, theirs in (
                ("pyplom, fastest path", float(peer["seconds"]), peer["drift"]),
                ("GEMM and exp in blocks, in the same precision", best_time(plain), plain()),
            ):
                evidence = f"agree to {np.abs(drift() - theirs).max():.0e}; {of_peak}"
                costs = (1e9 * each / count**2 for each in (seconds, their_seconds))
                found[precision, against].append(Row(work, against, *costs, evidence, "ns a pair"))
    for (precision, against), each in found.items():
        yield from each
        ours = geometric_mean(row.ours for row in each)
        theirs = geometric_mean(row.theirs for row in each)
        work = f"KDE drift, geometric mean, {precision} precision"
        yield Row(work, against, ours, theirs, f"of the {len(each)} sizes", each[0].unit)


def fit_rows(count: int) -> Iterator[Row]:
    data = curved_table(count)
    model = fit_plom(data, transform=False)  # as the peers take it
    basis = model.basis
    pairs = len(basis.eigenvalues)

    def agreement(eigenvalues: np.ndarray) -> str:
        error = np.abs(basis.eigenvalues / eigenvalues[:pairs] - 1).max()
        return f"at our epsilon the first {pairs} eigenvalues agree to {error:.0e}"

    seconds = best_time(lambda: fit_plom(data, transform=False), 2)
    peer = run_peer("pyplom", "pyplom_fit.py", data=data, epsilon=basis.epsilon, limit=FIT_LIMIT)
    evidence = agreement(peer["eigenvalues"])
    if not peer["finished"]:
        evidence += "; pyplom was stopped unfinished, so the ratio is a lower bound"
    work = f"PLoM fit with automatic epsilon, N = {count:,}, nu = 9, 1 core"
    yield Row(work, "pyplom", seconds, float(peer["seconds"]), evidence)

    seconds = best_time(lambda: fit_plom(data, epsilon=basis.epsilon), 2)
    plain = partial(diffusion_eigenvalues, model.points, basis.epsilon, pairs)
    work = f"PLoM fit at a given epsilon, N = {count:,}, nu = 9, 1 core"
    yield Row(work, "the whole kernel matrix and SciPy's eigsh", seconds, best_time(plain, 1), agreement(plain()))


def unreduced_row(count: int) -> Row:
    """Without a basis or fixed moments the chains sample the density estimate, which needs no chain at all."""
    model = fit_plom(curved_table(count), reduced=False, preserve_moments=False)
    silverman, width = bandwidths(*model.points.shape)
    random = np.random.default_rng(0)

    def direct() -> np.ndarray:
        centres = random.choice(model.points, count) * (width / silverman)
        return model.whitening.rows(centres + width * random.standard_normal(centres.shape))

    ratios = model.sample(count).std(axis=0) / direct().std(axis=0)
    evidence = f"standard deviations {ratios.min():.2f} to {ratios.max():.2f} of theirs"
    work = f"a set of the unreduced equation, N = {count:,}"
    against = "rows at random plus noise, as scikit-learn's KernelDensity draws"
    return Row(work, against, best_time(lambda: model.sample(count)), best_time(direct), evidence)


def process_rows(quick: bool) -> Iterator[Row]:
    """pyplom runs with the paper's friction and step, which take under half the steps of its own defaults."""
    data = read_table(reference_file("tables/Concrete_Data.csv")).values[:: 5 if quick else 1]
    sets, step = 2 if quick else 100, 2 * math.pi * bandwidths(*data.shape)[1] / 20
    steps = math.ceil(4 * math.log(100) / (1.5 * step))
    peer = run_peer("pyplom", "pyplom_process.py", data=data, sets=sets, friction=1.5, step=step, steps=steps)
    published = f"preserve_moments = false\nstep = {step}\nsteps = {steps}"
    settings = {
        "our defaults": "",
        "pyplom's equation and steps": published,
        "pyplom's equation and steps, single precision": f'{published}\nprecision = "single"',
    }

    def spreads(samples: np.ndarray) -> str:
        ratios = samples.std(axis=0) / data.std(axis=0)
        return f"{ratios.min():.3f} to {ratios.max():.3f}"

    with tempfile.TemporaryDirectory() as folder:
        for name, options in settings.items():
            job, result = write_job(Path(folder), data, sets, options), Path(folder, "result.h5")
            seconds = min(time_command("run", job, "-o", result, "--overwrite", ranks=2) for _ in range(2))
            with h5py.File(result) as file:
                evidence = (
                    f"standard deviations {spreads(file['samples'][...])} of the data's, against "
                    f"{spreads(peer['samples'])}; epsilon {file['model/basis/epsilon'][()]:.1f} against "
                    f"{peer['epsilon']:.1f}; {file['model/dynamics/steps'][()]} steps a set against {steps}"
                )
            work = f"PLoM whole process, concrete table, {sets} sets, 2 cores, {name}"
            yield Row(work, "pyplom, n_jobs = 2", seconds, float(peer["process_seconds"]), evidence)


def write_job(folder: Path, data: np.ndarray, sets: int, options: str = "") -> Path:
    np.savetxt(folder / "table.csv", data, fmt="%.10g", delimiter=",")
    job = folder / "plom.toml"
    job.write_text(f'method = "plom"\nsamples = {sets * len(data)}\ndata.file = "table.csv"\n[plom]\n{options}\n')
    return job


#: Chains are cut to 3 steps, since a whole one of 55,000 rows takes minutes and its steps are all alike.
SCALING: dict[str, Callable[[Path, int], Path]] = {
    "plom": lambda folder, factor: write_job(folder, curved_table(5500 * factor), 2, "steps = 3")
}
