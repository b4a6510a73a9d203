"""Whether a column ends so abruptly that the chains would carry too many of its values over the edge."""

import numpy as np

from hpcstoch.methods.plom.comparison import Marginal
from hpcstoch.methods.plom.neighbours import spread_over
from hpcstoch.methods.plom.tolerances import share_tolerance

#: How far the chains typically move a value, in standard deviations of its column. Most of that is the projection on
#: the basis, so it is far less than the bandwidth of the density estimate. The figure d2 is about its square.
_TYPICAL_MOVE = 0.05
_MOST_VALUES = 4000  # evenly spaced in rank: eight lie beyond the outermost cut


def has_sharp_edge(column: np.ndarray) -> bool:
    """Whether a column that varies would miss the check ``marginals``, were its values moved by normal noise."""
    from scipy.special import ndtr

    scaled = (column - column.min()) / np.ptp(column)
    standard = (scaled - scaled.mean()) / scaled.std()
    marginal = Marginal(standard, standard)
    values = np.sort(standard)[spread_over(len(standard), _MOST_VALUES)]
    moved_shares = ndtr((marginal.cuts[:, None] - values) / _TYPICAL_MOVE).mean(axis=1)
    tolerance = share_tolerance(marginal.shares, exact=np.False_, rows=len(column), data_error=len(column) ** -0.5)
    return bool((np.abs(moved_shares - marginal.shares) > tolerance.fine).any())
