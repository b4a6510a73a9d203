"""How the gap between samples and data becomes a verdict.

A generator smooths its data, so each check has a tolerance. It grows with the data's own sampling error, which
smoothing rightly removes, and with the Monte Carlo error. Beyond it a check warns, and beyond a gross one it fails.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.checks.deviations import deviation_limit, worst_place
from hpcstoch.core.checks import Check, Status

#: With fewer, the Monte Carlo error hides even a gross fault.
FEWEST_ROWS = 100

_IMPOSED = " The generator imposes this, so it is no evidence of a good fit."


class Tolerance(NamedTuple):
    fine: ArrayLike
    gross: ArrayLike


_MAPPED_SHARES = Tolerance(0.02, 0.06)  # at the median; less in the tails, as the standard error of a share is
_SMOOTHED_SHARES = Tolerance(0.06, 0.15)
_SHARE_ERROR = 1.0  # the data's own sampling error, times the root of their number of rows


def noise_bound(deviation: ArrayLike, largest: ArrayLike, loose: ArrayLike, count: float) -> np.ndarray:
    """Bernstein's bound on the errors of means of ``count`` terms, of which ``loose`` are random.

    The terms have this standard ``deviation`` and lie within ``largest`` of their mean, so it holds for any tail.
    """
    limit = deviation_limit(np.broadcast(deviation, largest, loose).size)
    by_size = limit**2 / 6 * np.multiply(largest, np.greater(loose, 0))
    return (by_size + np.hypot(by_size, limit * np.multiply(deviation, np.sqrt(loose)))) / count


def share_tolerance(
    shares: np.ndarray, exact: np.ndarray | np.bool_, rows: int, data_error: float, count: float | None = None
) -> Tolerance:
    """For ``shares`` of the data's ``rows``, which are ``exact`` or smoothed in ``count`` samples, or in the limit."""
    deviations = np.sqrt(shares * (1 - shares))
    noise = 0.0 if count is None else noise_bound(deviations, 1.0, count, count)
    # A few data rows may lie on the wrong side of any cut.
    allowance = noise + np.where(exact, 1.0, 3.0) / rows
    allowance += ~exact * 2 * deviations * _SHARE_ERROR * data_error
    fine, gross = (
        2 * deviations * np.where(exact, *pair) for pair in zip(_MAPPED_SHARES, _SMOOTHED_SHARES, strict=True)
    )
    return Tolerance(fine + allowance, gross + allowance)


def worst_gap(gaps: np.ndarray, tolerance: Tolerance) -> tuple[tuple[int, ...], Status]:
    """The place of the gap that is furthest beyond its tolerance, or nearest to it, and the verdict on that."""
    if not (gaps <= tolerance.gross).all():
        return worst_place(gaps / tolerance.gross), "fail"
    return worst_place(gaps / tolerance.fine), "pass" if (gaps <= tolerance.fine).all() else "warn"


def check_of(
    name: str, status: Status, finding: str, remedy: str, value: Any, limit: Any, imposed: Any = False
) -> Check:
    if status != "pass":
        finding += f" {remedy}"
    elif imposed:
        finding += _IMPOSED
    return Check(name, status, finding, float(value), float(limit))
