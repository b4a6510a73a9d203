"""Records that each match Eurocode 8, against REQPY's wavelets and a short script that scales Fourier terms."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import signal

import hpcstoch
from benchmarks.harness import Row, run_peer
from hpcstoch.methods.accelerogram.shaping import Shaping
from hpcstoch.methods.accelerogram.target import MotionTarget

JUDGED = np.geomspace(0.2, 2, 200)
SCRIPT_PERIODS = 100
SCRIPT_ITERATIONS = (5, 20)


def rows(quick: bool) -> Iterator[Row]:
    """The peers need seed records. They get Gaussian ones that roughly have the spectrum, as we start from."""
    model = hpcstoch.fit_accelerogram(eurocode8={"ag": 0.25, "ground": "B"}, scatter=0.05)
    target = model.target
    start = time.perf_counter()
    ours = model.sample(16 if quick else 224)
    seconds = time.perf_counter() - start

    normals = np.random.default_rng(0).standard_normal((2 if quick else 28, len(target.deviation)))
    seeds = Shaping(target).unit_records(normals) * target.deviation
    peer = run_peer(
        "reqpy",
        "reqpy_match.py",
        seeds=seeds,
        time_step=target.time_step,
        periods=target.known.periods[1:],
        spectrum=target.known.values[1:],
        matched=target.periods[[0, -1]],
    )
    theirs = peer["records"]
    evidence = f"from 0.2 to 2 s, ours: {_match(target, ours)}; theirs: {_match(target, theirs)}"
    work = "one record of 2,048 points, matched from 0.05 to 4 s"
    yield Row(work, "REQPY", seconds / len(ours), float(peer["seconds"]) / len(theirs), evidence)

    for iterations in SCRIPT_ITERATIONS:
        start = time.perf_counter()
        theirs = _scaled_fourier_terms(target, seeds, iterations)
        cost = (time.perf_counter() - start) / len(theirs)
        against = f"a short SciPy script, {iterations} iterations"
        yield Row(work, against, seconds / len(ours), cost, f"theirs: {_match(target, theirs)}")


def _scaled_fourier_terms(target: MotionTarget, records: np.ndarray, iterations: int) -> np.ndarray:
    """Multiply each record's Fourier terms by the target over its spectrum, repeatedly, and keep the best."""
    periods = np.geomspace(target.periods[-1], target.periods[0], SCRIPT_PERIODS)
    wanted = target.known.at(periods)
    filters = []
    for frequency in 2 * np.pi / periods:
        oscillator = [frequency**2], [1, 2 * target.damping * frequency, frequency**2]
        numerator, denominator, _ = signal.cont2discrete(oscillator, target.time_step, "foh")
        filters.append((numerator[0], denominator))

    points = records.shape[1]
    frequencies = np.fft.rfftfreq(points, target.time_step)
    best = records.copy()
    least_misfit = np.full(len(records), np.inf)
    for _ in range(iterations):
        ratios = wanted / np.array([np.abs(signal.lfilter(*pair, records)).max(axis=1) for pair in filters]).T
        misfit = np.abs(np.log(ratios)).max(axis=1)
        best[misfit < least_misfit] = records[misfit < least_misfit]
        least_misfit = np.minimum(misfit, least_misfit)
        gains = np.array([np.interp(frequencies, 1 / periods, ratio, left=1, right=1) for ratio in ratios])
        records = np.fft.irfft(gains * np.fft.rfft(records), points)
    return best


def _match(target: MotionTarget, records: np.ndarray) -> str:
    oscillators = replace(target, deviation=np.ones(records.shape[1])).oscillators(JUDGED)
    ratios = oscillators.spectra(records) / target.known.at(JUDGED)
    within = ((ratios >= 0.9) & (ratios <= 1.3)).all(axis=1).mean()
    velocities = np.cumsum(records, axis=1)
    drift = np.median(np.abs(np.cumsum(velocities, axis=1)[:, -1])) * target.time_step**2
    return (
        f"{within:.0%} within 0.9 to 1.3 of the target, RMS misfit {np.sqrt(np.mean((ratios - 1) ** 2)):.1%}, "
        f"final displacement {drift:.2f} m"
    )
