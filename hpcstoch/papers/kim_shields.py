"""Tables 1 to 3 of Kim and Shields (2015), beside the values that this implementation gives.

Every figure is an error: the Frobenius distance of a correlation matrix from its target, in percent of its norm.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcstoch.methods.itam.api import fit_itam
from hpcstoch.methods.itam.model import ItamModel
from hpcstoch.methods.itam.options import Solver
from hpcstoch.parallel.team import Team


class Covariance(NamedTuple):
    formula: str
    duration: float  # the times run from 0 to this


class Law(NamedTuple):
    name: str  # in scipy.stats
    shapes: tuple[float, ...]


class PrintedRow(NamedTuple):
    """The errors of the paper's two methods, by spectral representation and by Karhunen-Loeve expansion."""

    srm_itam: float
    kl_itam: float


#: The paper's stationary covariances (16), and its non-stationary ones (19).
COVARIANCES = {
    "C1": Covariance("exp(-abs(s - t))", duration=2),
    "C2": Covariance("exp(-(s - t)**2)", duration=2),
    "C3": Covariance("exp(-abs(s - t)) * cos(4 * pi * (s - t))", duration=2),
    "C4": Covariance("exp(-(s - t)**2) * cos(4 * pi * (s - t))", duration=2),
    "C5": Covariance("min(s, t)", duration=1),
    "C6": Covariance("4 * (min(s, t) - s * t)", duration=1),
    "C7": Covariance("min(s, t) * cos(4 * pi * (s - t))", duration=1),
    "C8": Covariance("4 * (min(s, t) - s * t) * cos(4 * pi * (s - t))", duration=1),
}
COVARIANCE_POINTS = 81

#: The paper's evolutionary spectrum (22). It states no grid, so these are ours.
SPECTRUM = "exp(-((w - 10 - 20 * t) / 2)**2)"
SPECTRUM_TIMES = np.linspace(0, 2, 101)
SPECTRUM_FREQUENCIES = np.linspace(0, 70, 701)

MARGINALS = {
    "beta": Law("beta", (4, 2)),
    "lognormal": Law("lognorm", (1,)),
    "U-beta": Law("beta", (0.342, 0.528)),
    "L-beta": Law("beta", (0.1895, 11.795)),
}

#: For C1 to C8, by marginal law.
TABLE_1 = {
    "beta": (0.0000, 0.0599, 0.0000, 1.9372, 0.0024, 0.0007, 0.0007, 0.0009),
    "lognormal": (0.0416, 0.2277, 35.393, 39.925, 0.0159, 0.0142, 34.450, 22.685),
}
#: For the spectrum, in the rows of the matrix at t = 0, 1 and 2, by marginal law.
TABLE_2 = {
    "U-beta": (PrintedRow(12.798, 2.4433), PrintedRow(9.3529, 5.8626), PrintedRow(7.9026, 6.3818)),
    "L-beta": (PrintedRow(57.627, 12.655), PrintedRow(69.647, 52.139), PrintedRow(68.608, 51.672)),
}
#: For C1 to C8 and the lognormal law, by solver.
TABLE_3: dict[Solver, tuple[float, ...]] = {
    "paper": (0.0146, 0.2277, 35.393, 39.925, 0.0159, 0.0142, 34.450, 22.685),
    "paper-once": (0.0146, 0.2388, 36.596, 40.028, 0.0159, 0.0142, 35.217, 23.380),
}
SAMPLES = 100_000


def fit_case(marginal: str, target: str, solver: Solver = "direct") -> ItamModel:
    """One of the paper's examples, with zero mean. ``target`` is one of ``COVARIANCES``, or ``spectrum``."""
    import scipy.stats

    name, shapes = MARGINALS[marginal]
    law = getattr(scipy.stats, name)(*shapes)
    if target == "spectrum":
        return fit_itam(
            SPECTRUM_TIMES,
            marginal=law,
            mean=0,
            std=1,
            spectrum=SPECTRUM,
            frequencies=SPECTRUM_FREQUENCIES,
            solver=solver,
        )
    covariance = COVARIANCES[target]
    times = np.linspace(0, covariance.duration, COVARIANCE_POINTS)
    return fit_itam(times, marginal=law, mean=0, covariance=covariance.formula, solver=solver)


def row_errors(model: ItamModel) -> np.ndarray:
    """The errors of the first, the middle and the last row of the correlation matrix."""
    rows = [0, len(model.probes.points) // 2, -1]
    target = model.probes.target[rows]
    fitted = model.probes.fitted[rows]
    return 100 * np.linalg.norm(fitted - target, axis=1) / np.linalg.norm(target, axis=1)


def reproduce(team: Team) -> Iterator[str]:
    """The lines to print. Collective: the ranks share the cases."""
    yield "Errors of the correlation matrix in percent, beside those of Kim and Shields 2015."

    yield f"\nTable 1: 81 points, the default solver, and {SAMPLES:,} samples with their Monte Carlo noise"
    yield _line("", "printed", "ours", "lower bound", "sampled", "noise")
    cases = list(product(TABLE_1, range(len(COVARIANCES))))
    yield from team.map(lambda case: _table_1_line(*cases[case]), len(cases))

    yield "\nTable 2: rows of the matrix, on 101 points over [0, 2] (the paper states no grid)"
    yield _line("", "printed", "printed", "ours", "ours")
    yield _line("", "SRM-ITAM", "KL-ITAM", "paper", "direct")
    marginals = list(TABLE_2)
    for lines in team.map(lambda case: _table_2_lines(marginals[case]), len(marginals)):
        yield from lines

    yield "\nTable 3: the paper's iteration, with the nearest correlation matrix at each step or once"
    yield _line("", "each step", "each step", "once", "once")
    yield _line("", "printed", "ours", "printed", "ours")
    yield from team.map(_table_3_line, len(COVARIANCES))


def _table_1_line(marginal: str, column: int) -> str:
    target = list(COVARIANCES)[column]
    model = fit_case(marginal, target)
    printed = TABLE_1[marginal][column]
    sampled, noise = _sampled_error(model)
    return _line(f"{marginal} {target}", printed, model.error_percent, model.reach.lower_bound_percent, sampled, noise)


def _sampled_error(model: ItamModel) -> tuple[float, float]:
    """The error of the correlation of ``SAMPLES`` realizations, and what Monte Carlo noise alone would make it."""
    checked = model.probes
    standardized = model.sample(SAMPLES)[:, checked.points] / model.marginals.std[checked.points]
    correlation = standardized.T @ standardized / SAMPLES
    # The variances of all products x_i x_j add up to E|x|^4 less the sum of their squared means.
    squared_lengths = np.sum(standardized**2, axis=1)
    total_variance = np.mean(squared_lengths**2) - np.sum(correlation**2)
    to_percent = 100 / np.linalg.norm(checked.target)
    error = to_percent * np.linalg.norm(correlation - checked.target)
    noise = to_percent * np.sqrt(total_variance / SAMPLES)
    return float(error), float(noise)


def _table_2_lines(marginal: str) -> list[str]:
    paper = fit_case(marginal, "spectrum", solver="paper")
    direct = fit_case(marginal, "spectrum")
    paper_errors = row_errors(paper)
    direct_errors = row_errors(direct)
    lines = [
        _line(f"{marginal} t = {t}", printed.srm_itam, printed.kl_itam, paper_errors[t], direct_errors[t])
        for t, printed in enumerate(TABLE_2[marginal])
    ]
    lines.append(_line(f"{marginal} all", "", "", paper.error_percent, direct.error_percent))
    return lines


def _table_3_line(column: int) -> str:
    target = list(COVARIANCES)[column]
    errors = []
    for solver, printed in TABLE_3.items():
        errors.append(printed[column])
        errors.append(fit_case("lognormal", target, solver).error_percent)
    return _line(f"lognormal {target}", *errors)


def _line(label: str, *entries: float | str) -> str:
    columns = [f"{entry:>13}" if isinstance(entry, str) else f"{entry:13.4f}" for entry in entries]
    return f"{label:<16}" + "".join(columns)
