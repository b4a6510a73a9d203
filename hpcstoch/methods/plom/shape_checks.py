"""Whether delivered rows have the shape of the data in several columns at once, and are no copies of them."""

import math

import numpy as np

from hpcstoch.checks.deviations import deviation_limit, too_few
from hpcstoch.core.checks import Check
from hpcstoch.io.tables.names import listed
from hpcstoch.methods.plom.comparison import CLASSES
from hpcstoch.methods.plom.expectations import Expectations
from hpcstoch.methods.plom.sums import PROBES, STRAY_SHARE
from hpcstoch.methods.plom.tolerances import FEWEST_ROWS, Tolerance, check_of, worst_gap

_CELLS = Tolerance(0.05, 0.12)
_STRAYS = Tolerance(0.3, 0.4)
# The data's own sampling errors, times the root of their number of rows.
_CELL_ERROR = 2.0
_STRAY_ERROR = 1.5

_MOST_COPY_SHARE = 0.75
_MOST_OFF_NEAR_RELATION = 0.1  # which a normal residual reaches at about twice the data's scatter
_MOST_SCATTER_RATIO = 1.3
_SCATTER_ERRORS = 4  # standard errors of the ratio that are allowed on top
_MOST_WRITTEN_TERMS = 12
_WIDE_BLUR = 0.2  # from here on, the adaptive kernel loses much of any curved dependence


def dependence_checks(expected: Expectations, sums: dict[str, np.ndarray]) -> list[Check]:
    """By the share of the rows that would have to move to another cell of a pair of columns, marginals aside."""
    paired = expected.table.paired
    if len(paired) < 2:
        return []
    count = float(sums["measured"])

    def beyond_independence(shares: np.ndarray) -> np.ndarray:
        excess = shares - np.outer(shares.diagonal(), shares.diagonal())
        return excess.reshape(len(paired), CLASSES, len(paired), CLASSES)

    target = beyond_independence(expected.table.cell_counts(expected.table.data) / expected.rows)
    gaps = np.triu(np.abs(beyond_independence(sums["cells"] / count) - target).sum(axis=(1, 3)) / 2, 1)
    # The mean of the noise, and McDiarmid's bound on the rest.
    noise = (CLASSES - 1 + deviation_limit(gaps.size)) / (2 * math.sqrt(count))
    tolerance = _for_curved_dependence(expected, _CELLS, noise + _CELL_ERROR * expected.data_error)
    worst, status = worst_gap(gaps, tolerance)
    first, second = paired[list(worst)] if gaps.any() else paired[:2]
    message = (
        f"On a {CLASSES} x {CLASSES} grid of the ranks of two columns, up to {gaps[worst]:.1%} of the samples lie "
        f"in other cells than the data (worst: {expected.name(first)} with {expected.name(second)})."
    )
    return [check_of("dependence", status, message, expected.dependence_remedy(), gaps[worst], tolerance.fine)]


def near_relation_checks(expected: Expectations, sums: dict[str, np.ndarray]) -> list[Check]:
    relation = expected.table.near_relation
    if relation is None or "off_near_relation" not in sums:
        return []
    count = float(sums["measured"])
    share = float(sums["off_near_relation"]) / count
    limit = _MOST_OFF_NEAR_RELATION + expected.data_error + deviation_limit() / (2 * math.sqrt(count))
    message = (
        f"In the data, {expected.name(relation.columns[0])} is nearly linear in other columns. {share:.0%} of the "
        f"samples miss that by more than {relation.reach:g}, which no row of the data does."
    )
    remedy = "If that matters, leave the column out and compute it from the others"
    if len(relation.columns) <= _MOST_WRITTEN_TERMS:
        formula = relation.inequality([column.name for column in expected.table.columns])
        remedy += f', or add "{formula}" to plom.inequalities'
    return [check_of("near_relation", "pass" if share <= limit else "warn", message, f"{remedy}.", share, limit)]


def scatter_checks(expected: Expectations, sums: dict[str, np.ndarray]) -> list[Check]:
    """Where a column follows closely from the others, samples should scatter about that as held-out rows do."""
    count = float(sums.get("residual_rows", 0))
    if count < FEWEST_ROWS:
        return []
    regressions = expected.table.regressions
    fitted = [regression for each in regressions for regression in each.fitted]
    if len(fitted) != len(sums["residuals"]):  # on the processor that took the sums, a close call went otherwise
        return []
    ratios = sums["residuals"] / count / np.array([each.scatter for each in fitted])
    errors = np.array([each.variation for each in fitted]) * math.sqrt(1 / regressions[0].rows + 1 / count)
    limits = _MOST_SCATTER_RATIO * (1 + _SCATTER_ERRORS * errors)
    (worst,), status = worst_gap(ratios, Tolerance(limits, np.inf))
    name = expected.name(fitted[worst].column)
    message = (
        f"In the data, {name} follows closely from other columns. The samples scatter {ratios[worst]:.2f} times as "
        "much about that relation."
    )
    blurred = {each.column for each, ratio, limit in zip(fitted, ratios, limits, strict=True) if ratio > limit}
    if others := sorted(blurred - {fitted[worst].column}):
        message += f" Also blurred: {listed([expected.table.columns[column].name for column in others])}."
    return [check_of("scatter", status, message, expected.scatter_remedy(), ratios[worst], limits[worst])]


def _for_curved_dependence(expected: Expectations, tolerance: Tolerance, allowance: float) -> Tolerance:
    generator = expected.generator
    blurs_by_design = generator.is_unreduced or (generator.blur or 0) >= _WIDE_BLUR
    gross = np.inf if blurs_by_design else tolerance.gross
    return Tolerance(np.add(tolerance.fine, allowance), np.add(gross, allowance))


def distance_checks(expected: Expectations, sums: dict[str, np.ndarray]) -> list[Check]:
    """Samples should be as far from the data as a row that is held out of them: no farther, and no nearer."""
    if "probes" not in sums:
        reason = f"Distances to the data are measured on the first {PROBES:,} or so samples of a campaign."
        return [Check(name, "skip", reason) for name in ("concentration", "novelty")]
    probes = float(sums["probes"])
    if probes < FEWEST_ROWS:
        return [too_few(name, "the distances to the data", FEWEST_ROWS) for name in ("concentration", "novelty")]
    noise = deviation_limit() / (2 * math.sqrt(probes))
    strays = float(sums["strays"]) / probes
    tolerance = _for_curved_dependence(expected, _STRAYS, noise + _STRAY_ERROR * expected.data_error)
    if not np.quantile(expected.table.held_out_distances, 1 - STRAY_SHARE):  # then any new row at all is a stray
        tolerance = tolerance._replace(gross=np.inf)
    status = worst_gap(np.array([strays]), tolerance)[1]
    message = (
        f"{strays:.0%} of the samples lie as far from the data as the farthest {STRAY_SHARE:.0%} of held-out rows."
    )
    concentration = check_of("concentration", status, message, expected.dependence_remedy(), strays, tolerance.fine)

    copies = float(sums["nearer_than_held_out"]) / probes
    limit = _MOST_COPY_SHARE + noise / 2
    message = f"A sample lies nearer to the data than a held-out row does in {copies:.0%} of cases; 50% is ideal."
    if expected.generator.has_chains:
        remedy = 'These are near copies of the data: plom.kernel = "adaptive" makes new rows.'
    else:
        remedy = "These are near copies of the data, which are too few or too regular to tell what lies between."
    return [concentration, check_of("novelty", "pass" if copies <= limit else "warn", message, remedy, copies, limit)]
