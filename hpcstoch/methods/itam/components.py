"""Several components at each point.

The fit sees a longer list of points: component c of point p is number p * components + c.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcstoch.inputs.covariance.pairwise import PairwiseTarget


@dataclass(frozen=True)
class Components:
    names: tuple[str, ...] = ()  # none for a scalar, whose realizations have no axis for them
    cross: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))  # their correlation at one point

    def joint_target(self, target: PairwiseTarget) -> PairwiseTarget:
        """The product of a ``target`` between points and ``cross``."""
        count = len(self.cross)

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            row_points, of_rows = np.unique(rows // count, return_inverse=True)
            column_points, of_columns = np.unique(columns // count, return_inverse=True)
            between_points = target.entries(row_points, column_points)[of_rows][:, of_columns]
            return between_points * self.cross[rows % count][:, columns % count]

        return target if count == 1 else replace(target, entries=entries)


SCALAR = Components()
