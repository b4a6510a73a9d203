"""The means, standard deviations and correlations of delivered rows against those of the data."""

import numpy as np

from hpcstoch.core.checks import Check
from hpcstoch.methods.plom.expectations import Expectations
from hpcstoch.methods.plom.tolerances import Tolerance, check_of, noise_bound, worst_gap

_MOMENTS = Tolerance(0.03, 0.2)
_CORRELATIONS = Tolerance(0.05, 0.25)
_CORRELATION_ERROR = 2.0  # the data's own sampling error, times the root of their number of rows
_COLLAPSED = 0.8  # of the data's standard deviation
_TAIL_REACH = 2  # times the data's farthest value, which bounds the generated ones


def moment_checks(expected: Expectations, sums: dict[str, np.ndarray], correlated: np.ndarray) -> list[Check]:
    """``correlated`` is the data's paired columns, in the terms in which the sums take their products."""
    table = expected.table
    count = float(sums["measured"])
    exact = expected.has_exact_moments[table.varying]
    data = table.standardized(table.data)
    farthest = _TAIL_REACH * np.abs(data).max(axis=0)
    square_deviations = np.std(data**2, axis=0)
    # Whole sets add no error to the moments that they preserve.
    loose = np.where(exact, count - sums["in_whole_sets"], count)
    data_error = ~exact * expected.data_error
    means = sums["sum"] / count
    ratios = np.sqrt((sums["squares"] / count - means**2).clip(0))
    mean_noise = noise_bound(1.0, farthest, loose, count)
    ratio_noise = noise_bound(square_deviations, farthest**2, loose, count) / 2 + mean_noise**2

    def graded(name: str, gaps: np.ndarray, allowance: np.ndarray, finding: str) -> Check:
        gross = np.where(exact & (expected.generator.basis is not None), _MOMENTS.fine, _MOMENTS.gross)
        (worst,), status = worst_gap(gaps, Tolerance(_MOMENTS.fine + allowance, gross + allowance))
        column = table.varying[worst]
        message = f"{finding} (worst: {expected.name(column)})."
        if name == "standard_deviations" and status == "fail" and ratios[worst] < _COLLAPSED:
            message += " The samples have collapsed."
        limit = _MOMENTS.fine + allowance[worst]
        imposed = (exact | expected.has_exact_shares[table.varying]).all()
        return check_of(name, status, message, expected.moment_remedy(column), gaps[worst], limit, imposed)

    of_means = f"The means are within {np.abs(means).max():.3f} standard deviations of the data's"
    of_ratios = f"The standard deviations are {ratios.min():.3f} to {ratios.max():.3f} times the data's"
    ratio_allowance = ratio_noise + data_error * square_deviations / 2
    return [
        graded("means", np.abs(means), mean_noise + data_error, of_means),
        graded("standard_deviations", np.abs(ratios - 1), ratio_allowance, of_ratios),
        *_correlations(expected, sums, correlated),
    ]


def _correlations(expected: Expectations, sums: dict[str, np.ndarray], correlated: np.ndarray) -> list[Check]:
    paired = expected.table.paired
    if len(paired) < 2:
        return []
    count = float(sums["measured"])
    data = (correlated - correlated.mean(axis=0)) / correlated.std(axis=0)
    means = sums["paired_sum"] / count
    covariance = sums["products"] / count - np.outer(means, means)
    deviations = np.sqrt(covariance.diagonal().clip(1e-150))
    gaps = np.abs(covariance / np.outer(deviations, deviations) - data.T @ data / expected.rows)
    np.fill_diagonal(gaps, 0)
    exact = np.outer(expected.has_exact_moments[paired], expected.has_exact_moments[paired])
    loose = np.where(exact, count - sums["in_whole_sets"], count)
    product_deviations = np.sqrt((data**2).T @ data**2 / expected.rows).clip(1)
    farthest = np.abs(data).max(axis=0)
    allowance = noise_bound(product_deviations, np.outer(farthest, farthest), loose, count)
    allowance += ~exact * _CORRELATION_ERROR * expected.data_error
    gross = np.where(exact & (expected.generator.basis is not None), _CORRELATIONS.fine, _CORRELATIONS.gross)
    worst, status = worst_gap(gaps, Tolerance(_CORRELATIONS.fine + allowance, gross + allowance))
    first, second = paired[list(worst)]
    of_scores = ", in normal scores," if expected.generator.mapped else ""
    message = (
        f"The correlations{of_scores} are within {gaps.max():.3f} of the data's "
        f"(worst: {expected.name(first)} with {expected.name(second)})."
    )
    remedy = expected.moment_remedy(second if expected.has_exact_moments[first] else first)
    limit = _CORRELATIONS.fine + allowance[worst]
    return [check_of("correlations", status, message, remedy, gaps[worst], limit, exact.all())]
