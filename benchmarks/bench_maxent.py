"""Maximum entropy: effective samples against BlackJAX, and a step of the accelerogram against NumPy and SciPy."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import hpcstoch
from benchmarks import response_peers
from benchmarks.harness import Row, best_time, run_peer
from hpcstoch.entropy.chains import Chains
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.entropy.tuning import first_tuning
from hpcstoch.methods.accelerogram.family import MotionFamily
from hpcstoch.methods.accelerogram.shaping import Shaping
from hpcstoch.methods.accelerogram.spec import AccelerogramOptions
from hpcstoch.numerics.langevin import State, baoab

KNOTS = 16
BATCH = 256  # trajectories, of the peers that take many at once
CACHED_BATCH_VALUES = 2**15  # they also try a batch that stays in the cache


def rows(quick: bool) -> Iterator[Row]:
    yield from _effective_samples(50 if quick else 400)
    yield from _step(128, 40)
    if not quick:
        yield from _step(500, 60)
        yield from _step(2000, 60)


def _effective_samples(draws: int) -> Iterator[Row]:
    """Both sides are scored alike: by the scatter of the chains' means, for the slowest of the nine features."""
    model = hpcstoch.fit_random_matrix(size=4, bandwidth=1, dispersion=0.35, inverse_norm=5.6)
    chains = model.law.generator.chains(model.family, np.random.default_rng(0))
    ours = np.empty((draws, *chains.features.shape))
    began = time.perf_counter()
    for draw in range(draws):
        chains.advance()
        ours[draw] = chains.features
    seconds = time.perf_counter() - began
    peer = run_peer("blackjax", "blackjax_band.py", multipliers=model.multipliers, chains=256, draws=draws)

    def cost(features: np.ndarray, seconds: float) -> float:
        """Microseconds for one effective sample, without the first tenth of the draws and of the time."""
        kept = features[draws // 10 :]
        effective = kept.shape[2] * kept.var(axis=(0, 2)) / kept.mean(axis=0).var(axis=1, ddof=1)
        return 1e6 * 0.9 * seconds / effective.min()

    for sampler, against in ("nuts", "BlackJAX NUTS"), ("hmc", "BlackJAX HMC of the best fixed length"):
        ways = [name for name in peer if name.startswith(sampler) and not name.endswith("_seconds")]
        theirs = {way: np.array([model.family.features(draw) for draw in peer[way].transpose(1, 2, 0)]) for way in ways}
        costs = {way: cost(theirs[way], float(peer[f"{way}_seconds"])) for way in ways}
        best = min(ways, key=costs.__getitem__)
        evidence = f"mean inverse norm {ours[:, -1].mean():.3f} against {theirs[best][:, -1].mean():.3f}, by {best}"
        yield Row(
            "one effective sample, band-matrix density", against, cost(ours, seconds), costs[best], evidence, "us"
        )


def _step(points: int, periods: int) -> Iterator[Row]:
    """One BAOAB step of one chain on the paper's density.

    Ours is a share of a whole trajectory, as a fit or a sample runs it, with the features and the tests at its end.
    """
    keys = {"points": points, "periods": {"start": 0.1, "stop": 1.2, "count": periods}, "knots": KNOTS}
    target = AccelerogramOptions(asce7={"sds": 1, "sd1": 0.5}, **keys).problem(SolverOptions()).target
    family = MotionFamily(target)
    shaping = Shaping(target)
    generator = np.random.default_rng(0)
    multipliers = np.append(np.zeros(KNOTS), np.full(periods, 0.1))
    weights = multipliers[KNOTS:] / target.spectrum

    position = family.start(generator, family.group)
    tuning = first_tuning(family, SolverOptions(), position)
    chains = Chains(family, multipliers, tuning, generator, position=position)
    ours = 1e6 * best_time(chains.advance, repeats=30) / tuning.steps / chains.count
    work = f"accelerogram step, {points:,} points, {periods} periods"
    impulse_responses = family.oscillators.responses

    def row(against: str, responses: response_peers.Responses, batches: set[int]) -> Row:
        gradient = response_peers.gradient_of(responses, impulse_responses)

        def force(normals: np.ndarray) -> np.ndarray:
            on_records = gradient(shaping.unit_records(normals) * target.deviation, weights)
            return -normals - shaping.transposed(on_records * target.deviation)

        def microseconds(batch: int) -> float:
            state = State(*generator.standard_normal((2, batch, points)))

            def step() -> None:
                baoab(state, force, tuning.step, tuning.friction, generator.standard_normal((batch, points)))

            return 1e6 * best_time(step) / batch

        spectra = response_peers.spectra(responses, shaping.unit_records(position.T) * target.deviation)
        spectra_gap = np.abs(spectra / target.spectrum[:, None] / family.features(position)[KNOTS:] - 1).max()
        force_gap = np.abs(force(position.T).T - family.force(position, multipliers)).max()
        evidence = f"spectra agree to {spectra_gap:.0e}, forces to {force_gap:.0e}"
        return Row(work, against, ours, min(map(microseconds, batches)), evidence, "us")

    dense = response_peers.dense(impulse_responses)
    batches = {BATCH, CACHED_BATCH_VALUES // points}
    yield row("dense formula in NumPy, one trajectory as in the paper", dense, {1})
    yield row("dense formula in NumPy, many trajectories at once", dense, batches)
    yield row("convolution by scipy.fft, many at once", response_peers.convolved(impulse_responses), batches)
    yield row("scipy.signal.lfilter, many at once", response_peers.filtered(impulse_responses), batches)


def _writer(template: str, size: int) -> Callable[[Path, int], Path]:
    def write(folder: Path, factor: int) -> Path:
        (folder / "job.toml").write_text(template.replace("SIZE", str(size * factor)))
        return folder / "job.toml"

    return write


SCALING = {
    "maxent": _writer(
        'method = "maxent"\nsamples = 100000\noutput.store_samples = false\nsolver.tolerance = 0.0024\n'
        "solver.chains = 16384\n[maxent]\n"  # without this key, independent components take no chains
        "dimension = SIZE\nbounds = [[0, inf]]\n"
        'constraints = [{ builtin = "mean", value = 3 }, { builtin = "log", value = 0.92 }]\n',
        20,
    ),
    "accelerogram": _writer(
        'method = "accelerogram"\nsamples = 4096\n[accelerogram]\nasce7 = { sds = 1.2, sd1 = 0.7 }\npoints = SIZE\n'
        "periods = { start = 0.05, stop = 1.0 }\n",
        400,
    ),
    "random-matrix": _writer(
        'method = "random-matrix"\nsamples = 28000\noutput.store_samples = false\n'
        "matrix = { size = SIZE, bandwidth = 2, dispersion = 0.3 }\n",
        20,
    ),
    "positive-field": _writer(
        'method = "positive-field"\nsamples = 60000\noutput.store_samples = false\nsolver.tolerance = 0.0023\n'
        "grid = { stop = 1, points = SIZE }\n"
        'covariance = { formula = "0.1 * exp(-r)" }\nfield.terms = 10\n',
        300,
    ),
}
