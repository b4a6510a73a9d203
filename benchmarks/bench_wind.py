"""Wind on a rotor grid against PyConTurb and a NumPy script: Kaimal's spectrum with the coherence of IEC 61400-1."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import hpcstoch
from benchmarks.harness import Row, best_time, run_peer

DURATION = 600.0
SPEED = 10.0
LENGTH = 340.2
SPACING = 10.0
DEVIATION = 1.834
#: The coherence of neighbours is compared at these frequencies, in Hz.
BAND = (0.02, 0.06)


def _coherence(wind: np.ndarray, points: np.ndarray) -> float:
    """Of all neighbours together, over the band."""
    frequencies = np.fft.rfftfreq(wind.shape[1], DURATION / wind.shape[1])
    amplitudes = np.fft.rfft(wind, axis=1)[:, (frequencies >= BAND[0]) & (frequencies <= BAND[1])]
    first, second = np.nonzero(np.isclose(np.linalg.norm(points[:, None] - points, axis=-1), SPACING))
    cross = (amplitudes[..., first] * amplitudes[..., second].conj()).real.mean(axis=(0, 2))
    return float(np.mean(cross / (np.abs(amplitudes) ** 2).mean(axis=(0, 2))))


def _numpy_script(points: np.ndarray, steps: int, count: int) -> np.ndarray:
    """What a user might write: a Cholesky factor of the coherence at each frequency (Veers 1988), for all winds."""
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    frequencies = np.fft.rfftfreq(steps, DURATION / steps)
    spectrum = 4 * DEVIATION**2 * LENGTH / SPEED / (1 + 6 * frequencies * LENGTH / SPEED) ** (5 / 3)
    noise = np.random.Generator(np.random.SFC64(0)).standard_normal((len(frequencies), len(points), 2 * count))
    noise[0] = 0
    for index in range(1, len(frequencies)):
        coherence = np.exp(-12 * np.hypot(frequencies[index] / SPEED, 0.12 / LENGTH) * distances)
        noise[index] = np.linalg.cholesky(coherence) @ noise[index]
    amplitudes = noise.view(complex) * (steps / 2 * np.sqrt(spectrum / DURATION))[:, None, None]
    return SPEED * (points[:, 1] / 90) ** 0.2 + np.fft.irfft(amplitudes, steps, axis=0).transpose(2, 0, 1)


def rows(quick: bool) -> Iterator[Row]:
    side, steps, count = (3, 256, 2) if quick else (11, 12_000, 10)
    y = SPACING * (np.arange(side) - side // 2)
    z = 90 + y
    run = partial(run_peer, "pyconturb", "pyconturb_wind.py", y=y, z=z, duration=DURATION, steps=steps, speed=SPEED)
    peer = run(count=count, chunk=32)  # its manual advises chunks of frequencies for speed
    by_default = count * float(run(count=1, chunk=1)["seconds"])  # it keeps nothing from one wind to the next
    grid = {"start": [y[0], z[0]], "shape": [side, side], "spacing": SPACING}

    def fit_and_sample(periodic: bool) -> np.ndarray:
        model = hpcstoch.fit_field(
            steps,
            spacing=DURATION / steps,
            marginal={"name": "norm", "mean": f"{SPEED} * (z / 90)^0.2", "std": DEVIATION},
            spectrum={"name": "kaimal", "length": LENGTH, "speed": SPEED},
            coherence={"name": "iec", "speed": SPEED, "length": LENGTH, "grid": grid},
            periodic=periodic,
        )
        return model.sample(count)

    points = np.stack(np.meshgrid(y, z, indexing="ij"), axis=-1).reshape(-1, 2)
    exact = np.exp(-12 * SPACING * np.hypot(np.linspace(*BAND) / SPEED, 0.12 / LENGTH)).mean()
    script = partial(_numpy_script, points, steps, count)
    opponents = {
        "a short NumPy script, periodic": (best_time(script, repeats=1), _coherence(script(), points)),
        f"PyConTurb 2.7.4, periodic, in chunks of 32 frequencies ({by_default:.0f} s without, its default)": (
            float(peer["seconds"]),
            _coherence(peer["wind"], peer["points"]),
        ),
    }
    # Their wind is periodic. Ours is so on request, and else padded until its end is unrelated to its start.
    for kind, periodic in (("periodic", True), ("padded", False)):
        work = f"{count} {kind} winds of {steps:,} steps on {side} x {side} points, with the fit, per core"
        ours = best_time(partial(fit_and_sample, periodic), repeats=1)
        evidence = (
            f"coherence of neighbours from {BAND[0]} to {BAND[1]} Hz: {exact:.3f} asked, "
            f"{_coherence(fit_and_sample(periodic), points):.3f} ours"
        )
        for against, (seconds, coherence) in opponents.items():
            yield Row(work, against, ours, seconds, f"{evidence}, {coherence:.3f} theirs")
