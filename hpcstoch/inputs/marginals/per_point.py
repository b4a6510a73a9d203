"""Numbers that are given once for all points, or for each."""

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.errors import InputError, PointError


def per_point(value: ArrayLike, count: int, key: str, least: float = -np.inf, finite: bool = True) -> np.ndarray:
    """``value`` as (count,) numbers. NaN is always refused."""
    try:
        values = np.array(np.broadcast_to(np.asarray(value, dtype=float), count))
    except (TypeError, ValueError):
        raise InputError(f"{key} must be one number, or {count}: one for each point.") from None
    refused = np.isnan(values) | (values < least)
    if finite:
        refused |= np.isinf(values)
    if refused.any():
        point = int(np.argmax(refused))
        complaint = f"{key} is {values[point]:.6g}"
        limit = "" if least < 0 else ", 0 or more"
        remedy = f". It must be a finite number{limit}."
        raise PointError(f"{complaint} at ", point, remedy) if count > 1 else InputError(complaint + remedy)
    return values
