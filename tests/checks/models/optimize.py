import numpy as np

import hpcstoch
from tests.checks.tables import Right, Spoiled


def runs(rows=150):
    x, noise = np.random.default_rng(0).uniform(-1, 1, (2, rows))
    return {"x": 3 + x, "cost": (x - 0.3) ** 2 + 0.05 * noise, "noise": noise}


def bowl(**options):
    return hpcstoch.optimize_design(runs(), **({"design": ["x"], "objective": "cost", "sets": 2} | options))


def infeasible():
    return bowl(constraints=[{"column": "cost", "below": -5}], sets=0)


def unrelated():
    """The design tells nothing of the objective, and too few modes carry the runs."""
    plom = hpcstoch.fit_plom(runs(), epsilon=0.05, modes=4)
    return hpcstoch.optimize_design(plom, design=["x"], objective="noise", sets=0)


def beyond_the_runs_and_biased():
    return bowl(maximize=True, bounds=[[0, 9]], bandwidth=2.0, estimator="constant", sets=0)


def wide_and_biased():
    return bowl(bandwidth=2.0, estimator="constant", sets=0)


def overshooting():
    """A straight line through a step ends far below the lower tread."""
    x = np.linspace(0, 1, 60)
    step = {"x": x, "cost": 5 + (x > 0.5) + 0.01 * np.sin(50 * x)}
    return hpcstoch.optimize_design(step, design=["x"], objective="cost", estimator="linear", bandwidth=30, sets=0)


def mixture():
    """Shares that sum to 1, one of them on levels, and a chance constraint."""
    random = np.random.default_rng(1)
    a, b, c = random.dirichlet(np.ones(3), 120).T
    table = {"a": a, "b": b, "c": c, "cost": a - 4 * b * c + random.normal(0, 0.05, 120), "load": random.normal(b, 0.1)}
    return hpcstoch.optimize_design(
        hpcstoch.fit_plom(table, kernel="adaptive"),
        design=["a", "b", "c"],
        objective="cost",
        levels={"a": [0.1, 0.2]},
        constraints=[{"column": "load", "below": 0.4, "probability": 0.8}],
        sets=2,
    )


SPOILED = [Spoiled("bowl", bowl, 1500)]
FAULTY = [infeasible, unrelated, beyond_the_runs_and_biased, wide_and_biased, overshooting]
RIGHT = [Right("bowl", bowl, runs=60), Right("mixture", mixture, runs=60)]
