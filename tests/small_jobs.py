"""For each method, an example job and the settings that make it small."""

from typing import NamedTuple

from tests.support import cli

_FEW_CHAINS = ("solver.tolerance=0.05", "solver.chains=2048")


class SmallJob(NamedTuple):
    example: str
    settings: tuple[str, ...]


SMALL_JOBS = {
    "plom": SmallJob("circles", ("samples=1500",)),
    "optimize": SmallJob("optimize-rosenbrock", ("samples=2000", "optimize.sets=2")),
    "maxent": SmallJob("maxent-gamma", ("samples=6000", *_FEW_CHAINS)),
    "accelerogram": SmallJob(
        "accelerogram-paper",
        (
            "samples=2200",
            "accelerogram.points=64",
            "accelerogram.reference=shaped",
            "accelerogram.periods=[0.3, 0.6]",
            "solver.chains=1024",
            _FEW_CHAINS[0],
        ),
    ),
    "random-matrix": SmallJob("matrix-band", ("samples=5000", *_FEW_CHAINS)),
    "positive-field": SmallJob("positive-field", ("samples=3000", "field.terms=3", *_FEW_CHAINS)),
    "itam": SmallJob("itam-incompatible", ("samples=20000", "grid.points=21")),
    "field": SmallJob("field-gumbel", ("samples=2000", "grid.shape=[256]")),
}


def write_small_job(method):
    """Copy the job to the working folder, and return the arguments that `run` needs for it."""
    example, settings = SMALL_JOBS[method]
    cli("example", example)
    return [f"{example}.toml", *(f"--set={setting}" for setting in settings)]
