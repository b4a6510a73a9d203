"""Marginal laws from what users have: the name of a family, a SciPy distribution, or observations."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.errors import InputError
from hpcstoch.inputs.marginals.continuous import ContinuousLaw
from hpcstoch.inputs.marginals.empirical import EmpiricalLaw
from hpcstoch.inputs.marginals.families import scipy_family, shape_names
from hpcstoch.inputs.marginals.pointwise import MarginalLaws


def named_marginals(name: str, params: Mapping[str, ArrayLike], count: int = 1, key: str = "marginal") -> MarginalLaws:
    """``count`` marginals of a scipy.stats family. A parameter is one number, or one for each point."""
    return MarginalLaws.of_family(scipy_family(name, key), params, count, key)


def empirical_marginals(data: ArrayLike, key: str = "marginal") -> MarginalLaws:
    """One marginal for each column of ``data`` (observations, columns), where NaN marks a gap."""
    columns = np.atleast_2d(np.asarray(data, dtype=float).T)
    laws = []
    for index, column in enumerate(columns):
        label = f"{key} (column {index + 1} of the data)" if len(columns) > 1 else f"{key} (the data)"
        observed = column[~np.isnan(column)]
        if len(observed) < 2 or np.isinf(observed).any():
            raise InputError(f"{label} needs two observations or more, all finite, and has {len(observed)}.")
        laws.append(EmpiricalLaw(label, observed, lowest=observed.min()))
    return MarginalLaws.of(laws, np.arange(len(laws)))


def marginals_from(source: Any, count: int = 1, key: str = "marginal") -> MarginalLaws:
    """``count`` marginals from what a Python caller gives.

    That is a scipy distribution, whose parameters may be arrays of length ``count``; a list of ``count`` of them; or
    data, (observations,) for all points or (observations, count).
    """
    if hasattr(source, "dist") and hasattr(source, "kwds"):  # frozen, as scipy.stats.gamma(2)
        names = [*shape_names(source.dist), "loc", "scale"]
        params = dict(zip(names, source.args, strict=False)) | source.kwds
        return MarginalLaws.of_family(source.dist, params, count, key)
    if hasattr(source, "ppf") and hasattr(source, "shapes"):  # a family itself, as scipy.stats.norm
        return MarginalLaws.of_family(source, {}, count, key)
    if hasattr(source, "icdf"):  # a random variable, as scipy.stats.Normal()
        if np.ndim(source.median()) or source.pmf(source.median()) > 0:
            raise InputError(f"{key}: give a discrete or varying law in the frozen form, as scipy.stats.binom(n, p).")
        law = ContinuousLaw(key, ppf=source.icdf, isf=source.iccdf, cdf=source.cdf, sf=source.ccdf)
        return MarginalLaws.of([law], np.zeros(count))
    if isinstance(source, list | tuple) and any(hasattr(item, "cdf") for item in source):
        laws = MarginalLaws.joined([marginals_from(item, 1, f"{key}[{index}]") for index, item in enumerate(source)])
    else:
        laws = empirical_marginals(_observations(source, key), key)
    if len(laws.law) == 1:
        return MarginalLaws.of(laws.laws, np.zeros(count), laws.shift, laws.scale)
    if len(laws.law) != count:
        raise InputError(f"{key} gives {len(laws.law)} laws or columns of data. Give one, or {count}.")
    return laws


def _observations(source: Any, key: str) -> np.ndarray:
    with suppress(TypeError, ValueError):
        data = np.asarray(source, dtype=float)
        if data.ndim in (1, 2) and data.size:
            return data
    raise InputError(f"{key} must be a scipy.stats distribution, a list of them, or an array of observations.")
