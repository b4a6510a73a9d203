"""What a reader wants first of a result: the numbers that the job was run for, and the plot that shows it best."""

import math
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from hpcstoch.campaign.quantity.statistics import CONFIDENCE
from hpcstoch.campaign.result import Result

#: Of the plots that a result has, the first in this list shows most of what it delivers.
_MOST_TELLING = (
    "quantity-distribution",
    "pointwise",
    "objective",
    "slices",
    "realizations",
    "paths",
    "targets",
    "field",
    "matrices",
    "pairs",
    "marginals",
)


class Finding(NamedTuple):
    name: str
    value: str
    detail: str = ""


def leading_plot(names: Collection[str]) -> str:
    return next((name for name in _MOST_TELLING if name in names), next(iter(names)))


def findings(result: Result) -> list[Finding]:
    """The weightiest come first: a solver's probabilities and means, an optimum, and then the samples themselves."""
    found: list[Finding] = []
    if result.quantity is not None:
        found += _of_quantity(result.quantity, len(result.failures), result.count)
    if "optimum_by_name" in result.figures:
        found += _of_optimum(result)
    if result.count:
        shape = " \N{MULTIPLICATION SIGN} ".join(f"{size:,}" for size in result.shape)
        values = "one value" if shape == "1" else f"{shape} values"
        found.append(Finding("realizations", f"{result.count:,}", f"of {values} each"))
    if not result.converged:
        found.insert(0, Finding("fit", "not converged", "the summary tells how far it got"))
    elif result.checks:
        passed = sum(check.status == "pass" for check in result.checks)
        found.append(Finding("checks passed", f"{passed} of {len(result.checks)}", "the samples against the job"))
    return found


def bounds_with_failed(exceedance: dict[str, Any], index: int) -> str:
    """How far the failed calls could move one of the probabilities."""
    least, most = exceedance["with_failed"][index]
    return f"{least:.3g} if no failed call exceeds it, {most:.3g} if all do"


def rarer_side(exceedance: dict[str, Any], index: int) -> Finding | None:
    """The probability of not exceeding a threshold, if that is the rarer event, as for a factor of safety."""
    probability = 1 - exceedance["probability"][index]
    if not probability < 0.5:
        return None
    name = f"P({exceedance['output'][index]} <= {exceedance['threshold'][index]:.10g})"
    return Finding(name, f"{probability:.3g}", _interval(1 - exceedance["interval"][index][::-1], 3))


def _interval(ends: Any, digits: int, confidence: float = CONFIDENCE) -> str:
    low, high = ends
    return f"{confidence:.0%} interval {low:.{digits}g} to {high:.{digits}g}"


def _of_quantity(quantity: dict[str, Any], failed: int, count: int) -> Iterator[Finding]:
    if failed:
        yield Finding("failed calls", f"{failed:,} of {count:,}", "hpcstoch info --failures tells why")
    if failed == count:
        return
    exceedance = quantity.get("exceedance", {"output": []})
    for index, output in enumerate(exceedance["output"]):
        if rarer := rarer_side(exceedance, index):
            yield rarer
        detail = _interval(exceedance["interval"][index], 3)
        if failed:
            detail += f"; {bounds_with_failed(exceedance, index)}"
        name = f"P({output} > {exceedance['threshold'][index]:.10g})"
        yield Finding(name, f"{exceedance['probability'][index]:.3g}", detail)
    means = quantity["mean"].reshape(-1)
    names = quantity.get("names") or [f"quantity[{index}]" for index in range(len(means))]
    for index, mean in enumerate(means):
        if "mean_interval" in quantity:
            detail = _interval(quantity["mean_interval"].reshape(2, -1)[:, index], 5)
        else:  # format 1
            detail = f"standard error {quantity['standard_error'].reshape(-1)[index]:.2g}"
        name = names[index] if quantity.get("names") or len(means) > 1 else "the quantity"
        if math.isfinite(mean):
            yield Finding(f"mean of {name}", f"{mean:.5g}", detail)
        else:
            yield Finding(f"mean of {name}", "none", "some values are not finite")


def _of_optimum(result: Result) -> Iterator[Finding]:
    figures = result.figures
    layout = result.model.layout
    units = dict(zip(layout.axes[0].labels or (), layout.value_units, strict=True))
    design = "the optimum" if figures["feasible"] else "the least infeasible design"
    interval = _interval(figures["objective_interval"], 4, figures["confidence"])
    yield Finding(f"objective at {design}", f"{figures['objective']:.4g}", interval)
    if figures["constraints"]:
        yield Finding("chance that it is feasible", f"{figures['feasible_chance']:.0%}")
    for name, ends in zip(figures["design"], figures["optimum_intervals"], strict=True):
        value = figures["optimum_by_name"][name]
        if isinstance(value, str):
            yield Finding(name, value)
        else:
            text = f"{value:.5g} {units.get(name, '')}".rstrip()
            yield Finding(name, text, _interval(ends, 4, figures["confidence"]))
