"""How many chains a fit runs, and in which groups. A group is one task: it has a random stream, and runs on one rank.

The groups depend on the problem alone, so the result has the same bits on any number of ranks.
"""

import math
from dataclasses import dataclass

from hpcstoch.entropy.family import Family
from hpcstoch.entropy.options import SolverOptions

_FEWEST_BATCHES = 16  # of chains, by default
_WALKING_BATCHES = 4  # walks serve small problems, whose rough first iterations would cost most with more
_WANTED_GROUPS = 256  # so that as many ranks have work

# The tolerance asks for 1 / tolerance^2 independent observations, from few long chains or from many short ones. Each
# chain also pays for the rough first iterations, which stay a minor cost while it gives at least so many observations.
_FEWEST_INDEPENDENT_OBSERVATIONS = 16

_CHAINS_PER_FRESH_CHAIN = 4  # fresh chains are fewer than the fit's, and run longer


@dataclass(frozen=True)
class Groups:
    """Checkpoints store these fields."""

    count: int
    size: int  # the chains in each

    @property
    def chains(self) -> int:
        return self.count * self.size


def whole_batches(family: Family, options: SolverOptions) -> Groups:
    """Enough chains for two trajectories to give a usable Hessian, in batches of the fastest size."""
    batches = _WALKING_BATCHES if family.walks else _FEWEST_BATCHES
    chains = options.chains or max(batches * family.group, family.chains_per_feature * len(family.names))
    return Groups(math.ceil(chains / family.group), family.group)


def fit_groups(family: Family, options: SolverOptions) -> Groups:
    """Those chains in smaller groups, with more of them if that gives the wanted groups at little cost."""
    chains = options.chains or whole_batches(family, options).chains
    enough_to_share = _WANTED_GROUPS * family.smallest_group
    affordable = (options.tolerance or family.tolerance) ** -2 / _FEWEST_INDEPENDENT_OBSERVATIONS
    if options.chains is None and chains < enough_to_share <= affordable:
        chains = enough_to_share
    return _divided(chains, family)


def fresh_groups(family: Family, of_fit: Groups) -> Groups:
    """Those of the chains on which the fit is checked."""
    return _divided(max(math.ceil(of_fit.chains / _CHAINS_PER_FRESH_CHAIN), family.group), family)


def _divided(chains: int, family: Family) -> Groups:
    """The largest groups of which there are as many as wanted, or else the smallest that are efficient."""
    smallest = family.smallest_group
    size = min(smallest * max(1, chains // (_WANTED_GROUPS * smallest)), family.group)
    return Groups(math.ceil(chains / size), size)
