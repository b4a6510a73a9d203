"""Rough costs of a fit and of its samples, from the sizes alone."""

from hpcstoch.core.problem import Estimate
from hpcstoch.entropy.family import Family
from hpcstoch.entropy.groups import fit_groups
from hpcstoch.entropy.options import SolverOptions

_STEPS_PER_TRAJECTORY = 8  # a rough guess, as are the next two
_STEPS_PER_SAMPLE = 60
_EARLY_TRAJECTORIES = 20  # of each chain, before the iterations that set the accuracy
_PRODUCT_SECONDS = 5e-11  # one multiplication and addition within a matrix product
_MODEL_BYTES = 5e6  # mostly the stored starting positions


def estimate_chains(family: Family, options: SolverOptions, values: int, step_seconds: float) -> Estimate:
    """``values`` is the size of a realization, and ``step_seconds`` the cost of one step of one chain."""
    chains = fit_groups(family, options).chains
    features = len(family.names)
    tolerance = options.tolerance or family.tolerance

    trajectories = _EARLY_TRAJECTORIES * chains + 3 / tolerance**2
    trajectory_seconds = _STEPS_PER_TRAJECTORY * step_seconds + _PRODUCT_SECONDS * features**2

    chain_numbers = 4 * chains * family.dimension
    hessian_numbers = 25 * features**2
    block_numbers = 3 * family.group * values
    return Estimate(
        sample_values=values,
        memory_bytes=8 * (chain_numbers + hessian_numbers + block_numbers),
        model_bytes=_MODEL_BYTES,
        fit_seconds=trajectories * trajectory_seconds,
        sample_seconds=_STEPS_PER_SAMPLE * step_seconds,
    )
