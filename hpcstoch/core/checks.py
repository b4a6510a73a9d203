"""The verdict on one property of the generated samples."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Literal, Self

Status = Literal["pass", "warn", "fail", "skip"]

#: The chance that a correct generator fails one statistical check.
FALSE_ALARM = 1e-5


@dataclass(frozen=True)
class Check:
    """The verdict on one property of the generated samples.

    Attributes
    ----------
    name
        What was checked, in snake_case.
    status
        ``"pass"``; ``"fail"``, which makes the exit code 3; ``"warn"``, a fact to know; or ``"skip"``, which means
        that there were too few samples to judge.
    message
        One or two sentences with the figures and, unless it passed, the remedy.
    value, limit, standard_error
        The figure that was judged, the most that it may be, and its Monte Carlo error, where the check has them.
    """

    name: str
    status: Status
    message: str
    value: float | None = None
    limit: float | None = None
    standard_error: float | None = None

    @classmethod
    def at_most(
        cls, name: str, value: float, limit: float, message: str, remedy: str = "", standard_error: float | None = None
    ) -> Self:
        """Passes if ``value <= limit``, so NaN fails. ``remedy`` is added to the message of a failure."""
        passed = value <= limit
        text = message if passed else f"{message} {remedy}".strip()
        error = None if standard_error is None else float(standard_error)
        return cls(name, "pass" if passed else "fail", text, float(value), float(limit), error)


def as_warning(check: Check) -> Check:
    """For a property that the job does not promise: a failure becomes a warning."""
    return replace(check, status="warn") if check.status == "fail" else check


def z_limit(comparisons: int = 1) -> float:
    """How many standard errors the worst of so many normal estimates exceeds with chance ``FALSE_ALARM`` at most."""
    return -NormalDist().inv_cdf(FALSE_ALARM / (2 * max(comparisons, 1)))
