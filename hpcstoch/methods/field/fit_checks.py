"""The checks that the fit makes of the target, before any sample is drawn.

A target that no field can meet is a warning, with the figures, and never a failure. A function returns None where its
check does not apply, and is collective if it takes an embedding. The checks of the samples are in ``checks``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcstoch.checks.short_lags import check_short_lags
from hpcstoch.core.checks import Check
from hpcstoch.errors import Caution
from hpcstoch.gaussian.fft.embedding import Embedding
from hpcstoch.inputs.covariance.stationary import SpectralTarget, StationaryTarget
from hpcstoch.methods.field.check_plan import CheckPlan
from hpcstoch.methods.field.contrasts import variogram_name
from hpcstoch.methods.field.translation import Translation

#: A gap in a correlation, or a relative one in a variance, that rounding an input to two decimals can cause.
_TOLERANCE = 0.005
#: A spectrum is resolved if no more correlation than this wraps around its torus.
MOST_WRAPPED = 0.005
#: Of the variance of a difference. That of a smooth field with a length of 100,000 steps is only 1e-10.
_SHORT_LAG_ROUNDING = 1e-13
#: A fit that is further from its target gets a warning. An error of this size begins to show in a plot.
_CLOSE_PERCENT = 2.0
#: The checks whose warnings explain why a model misses its target.
_CAUSES_OF_A_MISS = ("positive_definite", "resolution", "consistency", "attainable", "fit")


class _Disagreement(NamedTuple):
    """A difference between the target and the law."""

    size: float
    message: str


def check_patterns(notes: Sequence[str], of_law: Sequence[Check]) -> Check | None:
    """Repeats the cautions on the records, such as seasons that the look-alikes lack, for the verdict to count."""
    reported = {check.message for check in of_law}
    cautions = [note for note in notes if isinstance(note, Caution) and note not in reported]
    return Check("patterns", "warn", " ".join(cautions)) if cautions else None


def check_positive_definite(target: StationaryTarget, embedding: Embedding) -> Check | None:
    """Whether any field has the target. One that is estimated from records is excused for its noise."""
    if target.estimated:
        return None
    share = embedding.indefinite_share()
    return _warn_above(
        "positive_definite",
        share,
        limit=0.0,
        message="The target is positive semi-definite on this grid.",
        warning=(
            f"The {target.key} is not positive semi-definite: its spectrum has negative power of {100 * share:.3g}% of "
            "the variance, so no field has it. The samples follow the nearest valid one. Check its signs and "
            "parameters."
        ),
    )


def check_resolution(target: StationaryTarget, embedding: Embedding) -> Check | None:
    """A spectrum is known only at the frequencies of the torus, which repeats its correlation from one torus away."""
    if not isinstance(target, SpectralTarget) or embedding.decayed:
        return None
    tail = embedding.tail()
    if tail <= MOST_WRAPPED:
        return None
    message = (
        f"The spectrum has features narrower than the frequencies of the padded grid resolve, so its correlation "
        f"may be off by {tail:.2g} or more. Use a longer grid or a wider spacing, or give the correlation."
    )
    return Check("resolution", "warn", message, value=tail, limit=MOST_WRAPPED)


def check_consistency(
    target: StationaryTarget,
    embedding: Embedding,
    *,
    std: np.ndarray,
    law_correlation: np.ndarray | None,
    names: tuple[str, ...],
) -> Check | None:
    """At lag zero the target must be the covariance of the law. Only a joint law has a ``law_correlation``."""
    disagreements = []
    if target.has_variance:
        disagreements.append(_variance_disagreement(target.key, embedding, std, names))
    if law_correlation is not None and len(law_correlation) > 1:
        disagreements.append(_correlation_disagreement(target.key, embedding, law_correlation, names))
    if not disagreements:
        return None
    worst = max(each.size for each in disagreements)
    return _warn_above(
        "consistency",
        worst,
        limit=_TOLERANCE,
        message=f"At lag 0 the target agrees with the law within {worst:.2%}.",
        warning=" ".join(each.message for each in disagreements if each.size > _TOLERANCE),
    )


def check_attainable(embedding: Embedding, translation: Translation, names: tuple[str, ...]) -> Check:
    """Whether the target stays within the correlations that variables with these marginals can have."""
    least, greatest = translation.attainable()
    lowest, highest = embedding.slabs.extremes(embedding.correlation)
    excess = np.array([least - lowest, highest - greatest])
    side, i, j = np.unravel_index(excess.argmax(), excess.shape)
    extreme = lowest[i, j] if side == 0 else highest[i, j]
    pair = f"{names[i]} and {names[j]}" if i != j else f"{names[i]} with itself"
    return _warn_above(
        "attainable",
        max(excess.max(), 0.0),
        limit=_TOLERANCE,
        message="The marginals allow the target correlation at every lag.",
        warning=(
            f"The target correlation of {pair} reaches {extreme:.4f}, but the marginals allow only {least[i, j]:.4f} "
            f"to {greatest[i, j]:.4f}. The samples keep the marginals and come as near as they can."
        ),
    )


def check_fit(error_percent: float, earlier: list[Check], *, solver: str, joint: bool) -> Check:
    """Whether the model came close to the target and, if not, the likeliest cause.

    ``joint`` says that the components have a joint law.
    """
    if any(check.status == "warn" for check in earlier):
        cause = "The other warnings say why."
    elif solver != "gradient":
        cause = 'The default solver, "gradient", may come closer.'
    elif joint:
        cause = (
            "A map of independent Gaussian fields cannot give every correlation matrix, and never one with a lead. "
            "Marginals without a joint law can give more."
        )
    else:
        cause = (
            "No Gaussian field that was found gives it with these marginals. Laws with less skew and no atoms would "
            "come closer, and so would a rougher correlation that stays positive."
        )
    message = f"The model's correlation is {error_percent:.2f}% from the target (relative L2 over the grid's lags)."
    return _warn_above("fit", error_percent, limit=_CLOSE_PERCENT, message=message, warning=f"{message} {cause}")


def check_roughness(plan: CheckPlan, earlier: list[Check], truncation_bound: float) -> Check | None:
    """Whether the model has the target's variogram at short lags, of which the L2 error says nothing."""
    contrasts = plan.contrasts
    if contrasts is None:
        return _check_first_steps(plan, truncation_bound)
    short = np.flatnonzero(contrasts.is_short)
    if not len(short):
        return None
    warned = [check.name for check in earlier if check.status == "warn" and check.name in _CAUSES_OF_A_MISS]
    cause = (
        f"See {warned[0]} for the cause." if warned else "No Gaussian field that was found does better with this law."
    )
    return check_short_lags(
        contrasts.fitted[short],
        contrasts.target[short],
        lambda number: contrasts.names[short[number]],
        cause,
        tolerance=truncation_bound * np.sum(contrasts.weights[short] ** 2, axis=1),
        rounding=_SHORT_LAG_ROUNDING,
    )


def _check_first_steps(plan: CheckPlan, truncation_bound: float) -> Check | None:
    """For a model of release 1, which knows its correlation along the axes alone."""
    axes = [axis for axis, line in enumerate(plan.lines) if len(line.target) > 1]
    if not axes:
        return None
    first_steps = np.array([[plan.lines[axis].fitted[1], plan.lines[axis].target[1]] for axis in axes])
    fitted, target = 1 - np.einsum("asii->sai", first_steps)
    lags = np.eye(len(plan.shape), dtype=int)[axes].repeat(fitted.shape[1], axis=0)
    return check_short_lags(
        fitted.ravel(),
        target.ravel(),
        lambda number: variogram_name(lags[number]),
        "The model is from release 1, whose fit did not weigh short lags. Run its job again.",
        tolerance=truncation_bound,
    )


def _variance_disagreement(key: str, embedding: Embedding, std: np.ndarray, names: tuple[str, ...]) -> _Disagreement:
    asked = np.broadcast_to(embedding.variances, std.shape)
    k = np.abs(asked / std**2 - 1).argmax()
    message = (
        f"The {key} gives {names[k]} the variance {asked[k]:.4g}, but the law gives it {std[k] ** 2:.4g}. The samples "
        f"keep the law's. Scale the {key}, or give the law a standard deviation of {np.sqrt(asked[k]):.4g}."
    )
    return _Disagreement(abs(asked[k] / std[k] ** 2 - 1), message)


def _correlation_disagreement(
    key: str, embedding: Embedding, law_correlation: np.ndarray, names: tuple[str, ...]
) -> _Disagreement:
    (asked,) = embedding.at(np.array([embedding.torus.origin]))
    gaps = np.abs(asked - law_correlation)
    i, j = np.unravel_index(gaps.argmax(), gaps.shape)
    message = (
        f"The {key} gives {names[i]} and {names[j]} the correlation {asked[i, j]:.4f} at lag 0, but the joint law "
        f"gives them {law_correlation[i, j]:.4f}. The samples keep the law's. Change one of the two."
    )
    return _Disagreement(gaps[i, j], message)


def _warn_above(name: str, value: float, *, limit: float, message: str, warning: str) -> Check:
    if value <= limit:
        return Check(name, "pass", message, value=float(value), limit=limit)
    return Check(name, "warn", warning, value=float(value), limit=limit)
