"""What a torus does to a target that it cannot hold as stated: a power law, or one that has to be periodic."""

import numpy as np

from hpcstoch.core.checks import Check
from hpcstoch.gaussian.differences import Differences
from hpcstoch.gaussian.fft.embedding import Embedding
from hpcstoch.gaussian.fft.tabulation import has_endless_power
from hpcstoch.gaussian.grid import shape_text
from hpcstoch.inputs.covariance.stationary import LagTarget, StationaryTarget
from hpcstoch.methods.field.fitted import SHORT_LAG_LIMIT, variograms

#: The change of a correlation above which users are warned. It begins to show in a plot.
_PERIODIC_LIMIT = 0.02


def check_power_law(target: StationaryTarget, embedding: Embedding) -> Check | None:
    """Says where a spectrum of infinite variance was cut off. It stands in for the check of resolution."""
    if not has_endless_power(target):
        return None
    message = (
        "The spectrum is a power law with no finite variance at long waves. Waves longer than "
        f"{shape_text(embedding.torus.sizes)} steps are left out, and the law sets the variance of the rest. A law "
        f"with a standard deviation of {np.sqrt(embedding.variances[0]):.4g} would keep the spectrum's own level."
    )
    return Check("resolution", "pass", message)


def check_periodic(target: StationaryTarget, embedding: Embedding) -> Check | None:
    """How far the periodic correlation is from the stated one, up to half a period."""
    if not embedding.periodic or not isinstance(target, LagTarget):
        return None
    torus = embedding.torus
    count = target.components

    def stated_and_periodic(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stated = target(list((lags * target.spacing).T)) / np.sqrt(np.outer(embedding.variances, embedding.variances))
        return stated, embedding.at(lags)[:, :count, :count]

    lines = [np.outer(np.arange(torus.sizes[axis] // 2 + 1), np.equal(torus.axes, axis)) for axis in embedding.periodic]
    gap = float(np.abs(np.subtract(*stated_and_periodic(np.vstack(lines)))).max())
    short = Differences.short(tuple(size // 2 + 1 for size in torus.sizes))
    stated, periodic = map(variograms, stated_and_periodic(short.lags))
    short_error = short.relative_errors(periodic, stated).max()
    message = (
        f"Being periodic changes the correlation by up to {gap:.2g} within half a period, and the variogram at 1, 2 "
        f"and 4 steps by up to {short_error:.1%}."
    )
    if gap <= _PERIODIC_LIMIT and short_error <= SHORT_LAG_LIMIT:
        return Check("periodic", "pass", message, value=gap, limit=_PERIODIC_LIMIT)
    remedy = "The correlation has not died out at half a period: use a larger grid or a shorter length."
    return Check("periodic", "warn", f"{message} {remedy}", value=gap, limit=_PERIODIC_LIMIT)
