"""What the solver carries from one iteration to the next. Checkpoints store these fields."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcstoch.entropy.chains import Tuning
from hpcstoch.entropy.confinement import Gaussian
from hpcstoch.entropy.groups import Groups
from hpcstoch.entropy.law import History
from hpcstoch.io.store.tree import Tree, to_tree


class GroupState(NamedTuple):
    """Where a group of chains stopped, and goes on in the next iteration."""

    position: np.ndarray  # (dimension, chains)
    velocity: np.ndarray | None  # None until they have run


@dataclass(frozen=True)
class SolverState:
    """The same on every rank."""

    multipliers: np.ndarray  # with one more, at the end, while there is a ``confinement``
    confinement: Gaussian | None  # holds the chains until the multipliers give a density of their own
    tuning: Tuning
    origin: np.ndarray  # a recent position, about which moments are taken
    first_variance: np.ndarray  # of the positions at the start
    history: History
    fit_error: np.ndarray  # the Monte Carlo standard error of each expectation
    multiplier_error: np.ndarray
    observations: int  # of each chain, in the next iteration
    autocorrelation_time: float  # integrated, in trajectories
    blocked_steps: int = 0  # iterations in a row whose full step led to no density
    converged: bool = False
    groups: Groups | None = None  # release 1 stored none, and ran whole batches

    @staticmethod
    def migrate(tree: Tree) -> Tree:
        """Read the state of release 1, which had other names, and packed some fields into the rows of arrays."""
        if "kept" not in tree:
            return tree
        fields = dict(tree)
        fields["first_variance"] = fields.pop("first_spread")
        fields["observations"] = fields.pop("kept")
        fields["autocorrelation_time"] = fields.pop("memory")
        fields["blocked_steps"] = fields.pop("blocked")
        fields["fit_error"], fields["multiplier_error"] = fields.pop("errors")
        fields["history"] = to_tree(History.from_table(fields["history"]))
        gaussian = fields.pop("gaussian")
        fields["confinement"] = None if gaussian is None else to_tree(Gaussian(*gaussian))
        return fields
