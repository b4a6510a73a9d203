"""The PLoM sets that conditional means are estimated from."""

from collections.abc import Iterable

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.methods.plom.model import PlomModel
from hpcstoch.parallel.team import Team

_ROWS_FOR_A_RANK = 500  # below this, sharing one chain costs more than it saves


def run_chains(plom: PlomModel, count: int, context: FitContext, known: Iterable[np.ndarray] = ()) -> np.ndarray:
    """The coordinates of the first ``count`` sets that ``plom`` draws with the context's seed. Collective.

    Those that are ``known`` are not run again. Each rank runs a chain of its own, and large ones that are too few for
    that are shared.
    """
    team = context.team
    seed = context.seed
    stored = context.restore("chains")
    ends = list(known if stored is None else stored["coordinates"])[:count]
    while len(ends) < count:
        context.progress(f"PLoM set {len(ends) + 1} of {count}")
        first = len(ends)
        batch = min(team.size, count - len(ends))
        worth_sharing = len(plom.data) >= _ROWS_FOR_A_RANK * (team.size // batch)
        groups = batch if worth_sharing else team.size
        group = team.rank % groups
        if groups == team.size:
            end = plom.coordinates(seed, first + group, Team()) if group < batch else None
        else:
            with team.split(group) as members, members.guard():
                end = plom.coordinates(seed, first + group, members)
        ends.extend(team.gather(end if team.rank < batch else None)[:batch])
        context.checkpoint("chains", lambda: {"coordinates": np.array(ends)})
    return np.array(ends).reshape(count, *plom.coordinates_shape)


def sets_of(plom: PlomModel, ends: np.ndarray, seed: int) -> list[np.ndarray]:
    """The tables at the ``ends`` of the chains that ran with ``seed``, in the order of the data's rows."""
    return [plom.rows_of(end, seed, block) for block, end in enumerate(ends)]
