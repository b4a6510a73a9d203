"""The families of scipy.stats, and the members that parameters choose from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.errors import InputError, PointError, did_you_mean
from hpcstoch.inputs.marginals.by_moments import SHAPES_BY_MOMENTS, FamilyByMoments
from hpcstoch.inputs.marginals.continuous import ContinuousLaw
from hpcstoch.inputs.marginals.discrete import DiscreteLaw
from hpcstoch.inputs.marginals.laws import Law
from hpcstoch.inputs.marginals.merging import merged
from hpcstoch.inputs.marginals.per_point import per_point

# What users may call the families that scipy.stats names otherwise.
SCIPY_NAMES = {
    "normal": "norm",
    "gaussian": "norm",
    "lognormal": "lognorm",
    "weibull": "weibull_min",
    "gumbel": "gumbel_r",
    "student": "t",
}


class Members(NamedTuple):
    """Point ``i`` follows ``laws[law[i]]``, scaled and then shifted."""

    laws: Sequence[Law | FamilyByMoments]
    law: np.ndarray  # (points,)
    shift: np.ndarray  # (points,)
    scale: np.ndarray  # (points,)
    rounding: float = 0.0  # see ``merged``


def scipy_family(name: str, key: str) -> Any:
    import scipy.stats

    kinds = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    families = {word: family for word, family in vars(scipy.stats).items() if isinstance(family, kinds)}
    name = SCIPY_NAMES.get(name.lower(), name)
    if name not in families:
        hint = did_you_mean(name, [*families, *SCIPY_NAMES])
        raise InputError(f"{key}.name: scipy.stats has no univariate distribution '{name}'.{hint}")
    return families[name]


def shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _is_discrete(family: Any) -> bool:
    return hasattr(family, "pmf")


def members(family: Any, params: Mapping[str, ArrayLike], count: int, key: str) -> Members:
    """Those at ``count`` points. A parameter is one number, or one for each. Points of one shape share a law."""
    names = shape_names(family)
    if family.name in SHAPES_BY_MOMENTS and params.keys() <= {"loc", "scale"}:
        return _waiting_for_moments(family.name, params, count, key)
    _check_parameter_names(family, params, key)
    columns = [per_point(params[name], count, f"{key}.params.{name}", finite=False) for name in names]
    table = np.reshape(columns, (len(names), count)).T
    first_points, law, rounding = merged(table)
    if rounding:  # a point outside the family's domain must not hide in a valid law
        first_points = np.append(first_points, np.flatnonzero(np.isnan(_lower_ends(family, table)))[:1])
    distinct_shapes = table[first_points]
    lower_ends = _lower_ends(family, distinct_shapes)
    laws = []
    for shapes, point, lowest in zip(distinct_shapes.tolist(), first_points, lower_ends, strict=True):
        settings = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, shapes, strict=True))
        member = f"{key}: {family.name}({settings})"
        varies = len(distinct_shapes) > 1
        if np.isnan(lowest):
            remedy = f" is not a distribution. See scipy.stats.{family.name} for valid values."
            raise PointError(f"{member} at ", int(point), remedy) if varies else InputError(member + remedy)
        # Whoever states a uniform law by its moments means to move its ends.
        kept_end = -np.inf if family.name == "uniform" else lowest
        laws.append(replace(_family_law(family, shapes, member), lowest=kept_end, family_name=family.name))
    shift = per_point(params.get("loc", 0.0), count, f"{key}.params.loc")
    scale = per_point(params.get("scale", 1.0), count, f"{key}.params.scale", least=0.0)
    return Members(laws, law, shift, scale, rounding)


def _waiting_for_moments(name: str, params: Mapping[str, ArrayLike], count: int, key: str) -> Members:
    bounds = ["loc", "scale"] if name == "beta" else ["loc"]
    if unused := sorted(params.keys() - bounds):
        raise InputError(
            f"{key}.params: {name} needs a value for {' and '.join(SHAPES_BY_MOMENTS[name])}. Or give mean with std or "
            f"cv, and remove {' and '.join(unused)}."
        )
    lower = per_point(params.get("loc", 0.0), count, f"{key}.params.loc")
    width = per_point(params.get("scale", 1.0), count, f"{key}.params.scale")
    if not (width > 0).all():
        raise InputError(f"{key}: the upper bound of beta must lie above the lower one.")
    return Members([FamilyByMoments(name, key)], np.zeros(count, np.int64), lower, width)


def _check_parameter_names(family: Any, params: Mapping[str, ArrayLike], key: str) -> None:
    required = shape_names(family)
    known = [*required, "loc"] if _is_discrete(family) else [*required, "loc", "scale"]
    for name in params:
        if name not in known:
            raise InputError(f"{key}.params: {family.name} has no parameter '{name}'. It has {', '.join(known)}.")
    if missing := [name for name in required if name not in params]:
        raise InputError(f"{key}.params: {family.name} needs a value for {' and '.join(missing)}.")


def _lower_ends(family: Any, shapes: np.ndarray) -> np.ndarray:
    """Of the support, for each row of ``shapes``. As in SciPy, NaN marks a row outside the family's domain."""
    try:
        with np.errstate(all="ignore"):
            lower_ends, _ = family.support(*shapes.T)
    except (TypeError, ValueError):
        lower_ends = np.nan
    return np.broadcast_to(np.asarray(lower_ends, dtype=float), len(shapes))


def _family_law(family: Any, shapes: list[float], label: str) -> Law:
    if _is_discrete(family):
        return DiscreteLaw(label, family, tuple(shapes))
    # Freezing the family would do the same, but is slow when each point has a law of its own.
    return ContinuousLaw(
        label,
        ppf=partial(_with_shapes, family.ppf, shapes),
        isf=partial(_with_shapes, family.isf, shapes),
        cdf=partial(_with_shapes, family.cdf, shapes),
        sf=partial(_with_shapes, family.sf, shapes),
    )


def _with_shapes(function: Any, shapes: list[float], arguments: np.ndarray) -> np.ndarray:
    return function(arguments, *shapes)
