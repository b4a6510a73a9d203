"""Points that fill a cube evenly, with no randomness and no pattern that a grid could share."""

import numpy as np

_IRRATIONALS = np.sqrt([2, 3, 5])


def even_points(count: int, dimension: int) -> np.ndarray:
    """(count, dimension), between 0 and 1 and in up to three dimensions: multiples of irrational numbers, modulo 1."""
    return np.arange(1, count + 1)[:, None] * _IRRATIONALS[:dimension] % 1
