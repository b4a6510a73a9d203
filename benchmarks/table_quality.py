"""Whether generated rows are new, and like real ones: ``python -m benchmarks.table_quality [--splits K] [TABLE ...]``.

Each generator is fitted to half of a table's distinct rows, draws 50 times as many, and is judged on the other half,
with each column scaled by its standard deviation.

copy share  The share of samples nearer to a fitted row than to a held-out one. 0.5 is ideal, and 1 is copying.
gap         The mean distance from a held-out row to the nearest sample, over that to the nearest fitted row.
AUC         Of gradient-boosted trees that tell samples from held-out rows. 0.5 is ideal.
"""

import argparse
from collections.abc import Callable

import numpy as np
import xxhash
from scipy.spatial import KDTree

import hpcstoch
from benchmarks.harness import HERE, reference_file, run_peer
from hpcstoch.io.tables.reader import read_table

SAMPLES_A_ROW = 50
PEER = "pyvinecopulib"
CACHE = HERE / ".peers" / "table_quality"  # of the peers' figures, which are slow and do not change with our code


def helix(random: np.random.Generator) -> np.ndarray:
    angle = random.uniform(0, 4 * np.pi, 800)
    return np.column_stack([np.cos(angle), np.sin(angle), angle / 4]) + random.normal(0, 0.03, (800, 3))


def surface(random: np.random.Generator) -> np.ndarray:
    u, v, w = random.uniform(-1, 1, (3, 600))
    return np.column_stack([u, v, w, u * v, np.sin(2 * w) + u**2, np.exp(v - w)]) + random.normal(0, 0.02, (600, 6))


def measured(name: str) -> Callable[[np.random.Generator], np.ndarray]:
    return lambda _: read_table(reference_file(f"tables/{name}")).values


TABLES = {
    "helix": helix,
    "surface": surface,
    "normals": lambda random: random.standard_normal((600, 8)),
    "concrete": measured("Concrete_Data.csv"),
    "airfoil": measured("airfoil_self_noise.dat"),
    "frame": measured("response_frame12_ida_comb.csv"),
}


def halves(name: str, splits: int) -> tuple[np.ndarray, np.ndarray]:
    """The fitted and the held-out rows, each (splits, rows, columns)."""
    table = np.unique(TABLES[name](np.random.default_rng(0)), axis=0)
    half = len(table) // 2
    shuffled = np.array([np.random.default_rng(split).permutation(table) for split in range(splits)])
    return shuffled[:, :half], shuffled[:, half : 2 * half]


def plom(kernel: str) -> Callable[[np.ndarray, int], np.ndarray]:
    def generate(tables: np.ndarray, count: int) -> np.ndarray:
        models = (hpcstoch.fit_plom(table, kernel=kernel, seed=seed) for seed, table in enumerate(tables))
        return np.array([model.sample(count, seed=seed) for seed, model in enumerate(models)])

    return generate


def vine(tables: np.ndarray, count: int) -> np.ndarray:
    return run_peer(PEER, "vine_rows.py", tables=tables, count=count)["rows"]


def smoothed_bootstrap(tables: np.ndarray, count: int) -> np.ndarray:
    """Resampled rows with Silverman's Gaussian noise, shrunk to keep the covariance."""
    _, rows, columns = tables.shape
    width = (4 / (rows * (columns + 2))) ** (1 / (columns + 4))
    drawn = []
    for seed, table in enumerate(tables):
        random = np.random.default_rng(seed)
        mean = table.mean(axis=0)
        noise = random.multivariate_normal(np.zeros(columns), np.cov(table.T), count)
        drawn.append(mean + (random.choice(table - mean, count) + width * noise) / np.hypot(1, width))
    return np.array(drawn)


OURS = {"adaptive": plom("adaptive"), "paper": plom("diffusion")}
PEERS = {"vine": vine, "bootstrap": smoothed_bootstrap}


def copy_share_and_gap(fitted: np.ndarray, held_out: np.ndarray, samples: np.ndarray) -> tuple[float, float]:
    scale = np.concatenate([fitted, held_out]).std(axis=0)

    def distances(queries: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return KDTree(rows / scale).query(queries / scale)[0]

    copy_share = np.mean(distances(samples, fitted) < distances(samples, held_out))
    return copy_share, distances(held_out, samples).mean() / distances(held_out, fitted).mean()


def figures(generate: Callable, fitted: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """The copy share, gap and AUC, averaged over the splits."""
    rows = fitted.shape[1]
    samples = generate(fitted, SAMPLES_A_ROW * rows)
    by_distance = [copy_share_and_gap(*split) for split in zip(fitted, held_out, samples, strict=True)]
    auc = run_peer(PEER, "classifier_auc.py", real=held_out, generated=samples[:, ::SAMPLES_A_ROW])["auc"]
    return np.append(np.mean(by_distance, axis=0), auc.mean())


def peer_figures(name: str, fitted: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    path = CACHE / f"{name}-{xxhash.xxh3_64_hexdigest(fitted.tobytes())}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, figures(PEERS[name], fitted, held_out))
    return np.load(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}; all by default")
    parser.add_argument("--splits", type=int, default=5)
    arguments = parser.parse_args()
    print(f"| copy share, gap, AUC | {' | '.join(OURS | PEERS)} |\n{'|---' * 5}|")
    for table in arguments.tables or TABLES:
        fitted, held_out = halves(table, arguments.splits)
        found = {name: figures(generate, fitted, held_out) for name, generate in OURS.items()}
        found |= {name: peer_figures(name, fitted, held_out) for name in PEERS}
        cells = [", ".join(f"{figure:.2f}" for figure in each) for each in found.values()]
        print(f"| {table}, {fitted.shape[1]} x {fitted.shape[2]} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
