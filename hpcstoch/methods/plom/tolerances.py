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


def noise_bound(deviation: ArrayLike, largest: ArrayLike, loose: ArrayLike, count: float) -> np.ndarray:
    """Bernstein's bound on the errors of means of ``count`` terms, of which ``loose`` are random.

    The terms have this standard ``deviation`` and lie within ``largest`` of their mean, so it holds for any tail.
    """
    limit = deviation_limit(np.broadcast(deviation, largest, loose).size)
    by_size = limit**2 / 6 * np.multiply(largest, np.greater(loose, 0))
    return (by_size + np.hypot(by_size, limit * np.multiply(deviation, np.sqrt(loose)))) / count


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
