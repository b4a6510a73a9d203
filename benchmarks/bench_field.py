"""A lognormal field against GSTools, and field jobs for the scaling runs."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import hpcstoch
from benchmarks.harness import Row, best_time, run_peer

SIGMA, LENGTH = 0.5, 10.0


def _described(fields: np.ndarray) -> str:
    logs = np.log(fields)
    lag = round(LENGTH)
    along = (logs[:, lag:] * logs[:, :-lag]).mean() + (logs[:, :, lag:] * logs[:, :, :-lag]).mean()
    return f"{logs.std():.3f} and {along / 2 / logs.var():.3f}"


def rows(quick: bool) -> Iterator[Row]:
    points, count = (64, 1) if quick else (512, 3)
    peer = run_peer("gstools", "gstools_field.py", sigma=SIGMA, length=LENGTH, points=points, count=count)
    # GSTools takes the correlation of the logarithm, so we are given the lognormal one that follows from it.
    correlation = f"(exp({SIGMA**2} * exp(-r / {LENGTH})) - 1) / (exp({SIGMA**2}) - 1)"
    model = hpcstoch.fit_field((points, points), marginal=stats.lognorm(SIGMA), correlation=correlation)
    drawn = 10 * model.block_size
    yield Row(
        work=f"one {points} x {points} lognormal field, per core",
        against="GSTools 1.7.0, default generator",
        ours=best_time(lambda: model.sample(drawn)) / drawn,
        theirs=float(peer["seconds"]),
        goal=100,
        evidence=(
            f"standard deviation of the logarithm and its correlation at one length: {SIGMA} and {np.exp(-1):.3f} "
            f"asked, {_described(model.sample(count))} ours, {_described(peer['fields'])} theirs, from {count} fields"
        ),
    )


def _field_job(folder: Path, factor: int) -> Path:
    """A joint law in two dimensions, whose fit has to search. The factor multiplies the points."""
    job = folder / f"field-{factor}.toml"
    job.write_text(
        f"""method = "field"
seed = 1
samples = 56
grid = {{ shape = [{256 * factor}, 512] }}
components = 3
marginal = {{ name = "expon" }}
copula = {{ name = "gumbel", alpha = 2, transform = "radial" }}
correlation = {{ formula = "(1 + (r / 8)**2)**-0.75" }}
output = {{ store_samples = false }}
"""
    )
    return job


SCALING: dict[str, Callable[[Path, int], Path]] = {"field": _field_job}
