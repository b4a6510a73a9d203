"""Where the checks measure the samples of a field, and what they should find there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcstoch.checks.marginals import thresholds
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.inputs.marginals.quantile_maps import LEVELS
from hpcstoch.methods.field.contrasts import Contrasts

#: The correlations of so many components, the first ones, are checked. The cost grows with the square.
CHECKED_COMPONENTS = 16

#: Along an axis the first lags are all checked, up to this one,
_DENSE_LAGS = 3
#: and then so many more, spaced by a power law since a correlation changes fastest at short lags,
_SPREAD_LAGS = 24
_SPREAD_EXPONENT = 1.6
#: out to half as far again as the correlation stays above this.
_LAST_CHECKED_CORRELATION = 0.02

#: The places in ``LEVELS`` of the quantiles at which a joint law is checked.
_ORTHANT_LEVELS = np.searchsorted(LEVELS, [0.1, 0.5, 0.9])


@dataclass(frozen=True)
class AxisCorrelation:
    """Correlations along one axis from lag 0 on: (lags, components, components)."""

    target: np.ndarray
    fitted: np.ndarray

    def range(self, level: float) -> int:
        """The number of steps from which on both stay below ``level``."""
        peak = np.maximum(np.abs(self.target), np.abs(self.fitted)).max(axis=(1, 2))
        return int(np.flatnonzero(peak >= level).max(initial=0)) + 1


@dataclass(frozen=True)
class CheckPlan:
    """The points and lags at which samples are measured, and the values expected there. A model stores these fields."""

    shape: tuple[int, ...]
    mean: np.ndarray  # (components,)
    std: np.ndarray  # (components,)
    lines: list[AxisCorrelation]  # one for each axis
    strides: tuple[int, ...]  # between the points whose values are counted
    independent_points: float  # those of one realization tell as much as so many independent ones, at least
    pieces: int  # parts of a realization, along the first axis, that are far enough apart to count as independent
    orthants: np.ndarray | None  # (levels, components, components): of a joint law, P(both below their quantiles)
    reference_points: int  # how many draws from a joint law gave ``orthants``
    contrasts: Contrasts | None = None  # which models of release 1 lack
    periodic: tuple[int, ...] = ()  # the axes along which opposite edges are neighbours

    @cached_property
    def lags(self) -> list[np.ndarray]:
        """Those checked along each axis: all of the first few, then ever sparser."""
        piece_shape = (self.shape[0] // self.pieces, *self.shape[1:])
        spread = np.linspace(0, 1, _SPREAD_LAGS) ** _SPREAD_EXPONENT
        lags = []
        for size, line in zip(piece_shape, self.lines, strict=True):
            last = min(size - 1, len(line.target) - 1, 3 * line.range(_LAST_CHECKED_CORRELATION) // 2)
            dense = np.arange(min(last, _DENSE_LAGS) + 1)
            lags.append(np.union1d(dense, np.round(last * spread)).astype(int))
        return lags

    def counted_points(self, values: np.ndarray) -> np.ndarray:
        """The points of ``values``, (realizations, *shape, components), that the law is judged by."""
        thinned = [slice(None, None, stride) for stride in self.strides]
        return values[:, *thinned]


def orthant_shares(points: np.ndarray, marginals: Marginals) -> np.ndarray:
    """(levels, components, components): the share of ``points`` at which both components lie below their quantile."""
    _, just_over = thresholds(marginals)
    below = (points < just_over.T[_ORTHANT_LEVELS, None]).astype(float)
    return below.swapaxes(1, 2) @ below / len(points)
