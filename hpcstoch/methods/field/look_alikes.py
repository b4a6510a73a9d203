"""From the estimated correlation of records to one that their look-alikes can have.

The solvers weigh all lags alike, so from an estimate that no process has they would give up the few short lags to
gain at the many long ones. The estimate is therefore repaired first, among the Gaussian correlations behind it.
"""

import numpy as np

from hpcstoch.core.checks import Check
from hpcstoch.gaussian.fft.embedding import Embedding
from hpcstoch.inputs.covariance.stationary import StationaryTarget
from hpcstoch.inputs.records.repair import repaired
from hpcstoch.inputs.records.series import RecordsTarget
from hpcstoch.methods.field.misfit import CorrelationMap
from hpcstoch.methods.field.translation import Translation

_CHANGE_TOLERANCE = 0.05  # of the standard deviation of the change over one step
_CROSS_TOLERANCE = 0.05  # of a correlation between components
_ROUNDING = 1e-12


def within_reach(target: StationaryTarget, distortion: CorrelationMap) -> StationaryTarget:
    """The repaired target of records. Any other target stays as the user gave it."""
    if not isinstance(target, RecordsTarget):
        return target
    if not isinstance(distortion, Translation) or len(distortion.laws) != target.components:
        return RecordsTarget.of(repaired(target.table), target.spacing[0])
    gaussian = distortion.first_guess(target.table).reshape(target.table.shape)
    return RecordsTarget.of(distortion.correlation(repaired(gaussian)), target.spacing[0])


def check_repair(target: StationaryTarget, embedding: Embedding, names: tuple[str, ...]) -> Check | None:
    """Whether the repaired target, which is on the torus, keeps the records' own correlation at the lags 0 and 1."""
    if not isinstance(target, RecordsTarget) or target.components != len(names):
        return None
    kept = embedding.at(np.array([[0], [1]]))
    ratios = (1 - np.diag(kept[1]) + _ROUNDING) / (1 - np.diag(target.table[1]) + _ROUNDING)
    change_gaps = np.abs(np.sqrt(ratios) - 1)
    worst = int(change_gaps.argmax())
    cross_gap = float(np.abs(kept[0] - target.table[0]).max())
    message = (
        f"Made valid, the correlation gives the step-to-step change of {names[worst]} a deviation "
        f"{change_gaps[worst]:.1%} from the records'"
    )
    if len(names) > 1:
        message += f", and moves no correlation between components by more than {cross_gap:.3f}"
    figures = (float(change_gaps[worst]), _CHANGE_TOLERANCE)
    if change_gaps[worst] <= _CHANGE_TOLERANCE and cross_gap <= _CROSS_TOLERANCE:
        return Check("records", "pass", f"{message}.", *figures)
    cause = (
        "No process with these marginals has the estimate. That happens where gaps let different stretches of the "
        "records decide different lags, or where max_lag cuts off a smooth series."
    )
    return Check("records", "warn", f"{message}. {cause}", *figures)
