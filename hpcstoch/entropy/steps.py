"""The two usual schemes of ``numerics.langevin``, compiled: one pass over the arrays between two forces.

They give the bits of the plain schemes. All arrays are flat, and ``position`` and ``velocity`` change in place. A step
ends with half a kick by the force at its new position. With ``closes_last`` the next step does that first, and the last
of a trajectory leaves it to ``close``.
"""

import numpy as np

from hpcstoch.jit import kernel


@kernel
def leapfrog(
    position: np.ndarray, velocity: np.ndarray, force: np.ndarray, step: np.ndarray, closes_last: bool
) -> None:
    """``step`` has a value for each of ``position``."""
    for i in range(len(position)):
        kick = step[i] / 2 * force[i]
        velocity[i] = velocity[i] + kick + kick if closes_last else velocity[i] + kick
        position[i] += step[i] * velocity[i]


@kernel
def baoab(
    position: np.ndarray,
    velocity: np.ndarray,
    force: np.ndarray,
    noise: np.ndarray,
    step: float,
    kept: float,
    renewed: float,
    closes_last: bool,
) -> None:
    """Friction leaves the share ``kept`` of the velocity, and adds ``renewed`` times the noise."""
    half_step = step / 2
    for i in range(len(position)):
        kick = half_step * force[i]
        before = velocity[i] + kick + kick if closes_last else velocity[i] + kick
        after = before * kept + renewed * noise[i]
        position[i] = position[i] + half_step * before + half_step * after
        velocity[i] = after


def close(velocity: np.ndarray, force: np.ndarray, step: np.ndarray | float) -> None:
    velocity += step / 2 * force
