"""NUTS, and HMC of a few fixed lengths, on the density of the tridiagonal 4 x 4 matrix, each adapted beforehand."""

import os
import sys
import time

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # one core, as we have; XLA has no threads yet
jax.config.update("jax_enable_x64", True)
given = np.load(sys.argv[1])
weights = jnp.array(given["multipliers"])
ROWS, COLUMNS = np.array([0, 0, 1, 1, 2, 2, 3]), np.array([0, 1, 1, 2, 2, 3, 3])


def log_density(a):
    """Written out entry by entry, which XLA runs much faster than a general inverse of each small matrix."""
    diagonal, upper = [a[i] ** 2 for i in (0, 2, 4, 6)], [a[i] for i in (1, 3, 5)]
    entries = [diagonal[0] ** 2]
    for i in range(3):
        entries += [diagonal[i] * upper[i], upper[i] ** 2 + diagonal[i + 1] ** 2]
    inverse = {}
    for j in range(4):
        inverse[j, j] = 1 / diagonal[j]
        for i in range(j - 1, -1, -1):
            inverse[i, j] = -upper[i] / diagonal[i] * inverse[i + 1, j]
    inverse_norm = sum(
        (2 - (i == j)) * sum(inverse[i, k] * inverse[j, k] for k in range(j, 4)) ** 2
        for j in range(4)
        for i in range(j + 1)
    )
    norm = sum((1 + index % 2) * entry**2 for index, entry in enumerate(entries))
    return -sum(weights[index] * feature for index, feature in enumerate([*entries, norm, inverse_norm]))


start = jnp.where(ROWS == COLUMNS, 1.0, 0.0)
keys, draws = jax.random.split(jax.random.key(1), int(given["chains"])), int(given["draws"])
results = {}


def time_sampler(label, sampler, **settings):
    """With the chains in one vectorized batch, and one after the other."""
    adaptation = blackjax.window_adaptation(sampler, log_density, is_mass_matrix_diagonal=False, **settings)
    (adapted, parameters), _ = adaptation.run(jax.random.key(0), start, num_steps=1000)
    step = sampler(log_density, **parameters).step

    def advance(state, key):
        state = step(key, state)[0]
        return state, state.position

    def chain(key):
        return jax.lax.scan(advance, adapted, jax.random.split(key, draws))[1]

    for way, chains in ("batched", jax.vmap(chain)), ("in_turn", lambda keys: jax.lax.map(chain, keys)):
        run = jax.jit(chains).lower(keys).compile()
        began = time.perf_counter()
        results[f"{label}_{way}"] = np.asarray(run(keys))
        results[f"{label}_{way}_seconds"] = time.perf_counter() - began


time_sampler("nuts", blackjax.nuts)
for steps in 2, 3, 5:
    time_sampler(f"hmc_{steps}_steps", blackjax.hmc, num_integration_steps=steps)
np.savez(sys.argv[2], **results)
