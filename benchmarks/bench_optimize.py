"""A whole optimization beside scikit-learn's Gaussian processes, and the local constant estimator beside NumPy."""

import json
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hpcstoch
from benchmarks.harness import Row, best_time, run_peer
from benchmarks.numpy_peers import kernel_means
from hpcstoch.methods.optimize.regression import Runs, Scaling, Smoother, silverman_bandwidth
from hpcstoch.papers.applications import RIPPLES
from hpcstoch.parallel.team import Team

_WARM_UP_RUNS = 60  # of a first call, which loads libraries and compiled code


def rows(quick: bool) -> Iterator[Row]:
    yield from _whole_optimization(60 if quick else 400)
    yield _conditional_means(2_000 if quick else 90_000)


def _whole_optimization(count: int) -> Iterator[Row]:
    """One table is too little to compare the designs by: ``optimize_accuracy`` does that."""
    table = RIPPLES.runs(count, seed=0)
    bounds = RIPPLES.options["bounds"]
    peer = run_peer("scikit-learn", "gaussian_process.py", tables=[table], bounds=bounds, probes=table[:1, :2])
    settings = {
        "our defaults, which choose among estimators and try PLoM rows": {},
        "Gaussian processes alone": {"estimator": "gaussian-process"},
    }
    hpcstoch.optimize_design(table[:_WARM_UP_RUNS], names=RIPPLES.names, **RIPPLES.options)
    for name, options in settings.items():
        start = time.perf_counter()
        design = hpcstoch.optimize_design(table, names=RIPPLES.names, **RIPPLES.options, **options).optimum
        seconds = time.perf_counter() - start
        ours, theirs = RIPPLES.expectation(np.array([design, peer["designs"][0]]))
        evidence = (
            f"true objective {ours[0]:.4f}, theirs {theirs[0]:.4f}; worst true constraint {ours[1:].max():.4f}, "
            f"theirs {theirs[1:].max():.4f}; ours includes the intervals; imports left out for both"
        )
        work = f"optimize, application 1, {count} runs, {name}"
        yield Row(work, "scikit-learn's Gaussian processes", seconds, float(peer["seconds"]), evidence)


def _conditional_means(count: int) -> Row:
    """At scattered designs, as a search asks for them."""
    table = RIPPLES.runs(count, seed=0)
    table = Scaling.of(table).standard(table)
    points = table[:, :2].copy()
    responses = table[:, 2:].copy()
    designs = np.random.default_rng(0).uniform(-1.7, 1.7, (3600, 2))
    bandwidth = silverman_bandwidth(count, 2)

    def ours() -> np.ndarray:
        return Runs(points[:, None], responses[:, None]).means(designs, Smoother(0, np.full(2, bandwidth)), Team())

    def theirs() -> np.ndarray:
        return kernel_means(designs, points, responses, 2 * bandwidth**2, np.float64)

    work = f"5 local constant means at 3,600 designs, {count:,} rows"
    evidence = f"agree to {np.abs(ours() - theirs()).max():.0e}"
    return Row(work, "GEMM and exp in blocks", best_time(ours), best_time(theirs, 1), evidence)


def _job(folder: Path, factor: int) -> Path:
    """Application 1. Of the samples, 32 sets are those that the fit stores, and 40 are new chains."""
    runs = 400 * factor
    RIPPLES.write(folder / "runs.csv", runs, seed=0)
    keys = [f"{key} = {json.dumps(value)}" for key, value in (RIPPLES.options | {"sets": 32}).items()]
    lines = ['method = "optimize"', f"samples = {72 * runs}", 'data = { file = "runs.csv" }', "[optimize]", *keys]
    job = folder / "optimize.toml"
    job.write_text("\n".join(lines) + "\n")
    return job


SCALING = {"optimize": _job}
