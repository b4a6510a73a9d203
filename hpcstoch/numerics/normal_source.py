"""Where a model takes its normals from. This loads no compiler until they are drawn."""

from typing import Literal

import numpy as np

#: NumPy's generator, as in release 1, or that of ``normals``.
NormalSource = Literal["numpy", "lanes"]


def with_normals(generator: np.random.Generator, source: NormalSource) -> np.random.Generator:
    if source == "numpy":
        return generator
    from hpcstoch.numerics.normals import LaneGenerator

    return LaneGenerator(generator)
