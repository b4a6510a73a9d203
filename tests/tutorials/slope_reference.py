"""The slope of the tutorial, solved with none of its code: kriging on a grid, and circles with exact moments."""

import itertools

import numpy as np
from scipy import sparse

UNIT_WEIGHT = 20
GROUND = np.array([[0, 18], [21, 18], [39, 9], [60, 9]])
ROCK = 3
COLUMN, LAYER = 1.5, 0.25  # the sides of the grid's cells
ARC_POINTS = 400


def ground(x):
    return np.interp(x, *GROUND.T)


def circles():
    """The x and y along the arc of each circle, and its factor of safety for a strength of 1."""
    for centre_x, centre_y, lowest in itertools.product(range(20, 43), range(19, 44, 2), np.arange(3.01, 13, 0.5)):
        radius = centre_y - lowest
        x = centre_x + radius * np.linspace(-1, 1, 4001)[1:-1]
        below = x[centre_y - np.sqrt(radius**2 - (x - centre_x) ** 2) < ground(x)]
        if len(below) < 100 or below[0] < 0 or below[-1] > 60 or np.diff(below).max() > radius / 1000:
            continue
        ends = below[[0, -1]]
        # The moment of the soil is that of the area under the ground less that of the area under the arc.
        knots = np.clip(GROUND[:, 0], *ends)
        places = [knots[:-1], (knots[:-1] + knots[1:]) / 2, knots[1:]]
        left, middle, right = ((centre_x - x) * (ground(x) - centre_y) for x in places)
        under_ground = np.diff(knots) @ (left + 4 * middle + right) / 6
        under_arc = -np.diff((radius**2 - (ends - centre_x) ** 2) ** 1.5).item() / 3
        driving = UNIT_WEIGHT * (under_ground - under_arc)
        first, last = np.arcsin((ends - centre_x) / radius)
        angles = first + (last - first) * (np.arange(ARC_POINTS) + 0.5) / ARC_POINTS
        if driving > 0:
            x, y = centre_x + radius * np.sin(angles), centre_y - radius * np.cos(angles)
            yield x, y, radius**2 * (last - first) / driving


def safety_factors(boreholes, count):
    """``boreholes`` has the columns x, y and strength."""
    xs, ys, factors = map(np.array, zip(*circles(), strict=True))
    cells = np.column_stack([xs.ravel() // COLUMN, (ys.ravel() - ROCK) // LAYER]).astype(int) @ [1000, 1]
    cells, which = np.unique(cells, return_inverse=True)
    rows = np.repeat(np.arange(len(factors)), ARC_POINTS)
    safety = sparse.csr_array((factors[rows] / ARC_POINTS, (rows, which)))
    points = np.column_stack([COLUMN * (cells // 1000 + 0.5), ROCK + LAYER * (cells % 1000 + 0.5)])

    def log_mean(places):
        return np.log((45 - 1.2 * places[:, 1]) / np.sqrt(1 + 0.3**2))

    def log_covariance(one, other):
        return np.log1p(0.3**2 * np.exp(-np.linalg.norm((one[:, None] - other) / [20, 2], axis=-1)))

    tested = boreholes[:, :2]
    between = log_covariance(tested, points)
    weights = np.linalg.solve(log_covariance(tested, tested) + 0.1**2 * np.eye(len(tested)), between).T
    mean = log_mean(points) + weights @ (np.log(boreholes[:, 2]) - log_mean(tested))
    factor = np.linalg.cholesky(log_covariance(points, points) - weights @ between).astype(np.float32)
    random = np.random.default_rng(0)
    safety = safety.astype(np.float32)
    least = []
    for _ in range(count // 500):
        strengths = np.exp(
            mean[:, None].astype(np.float32) + factor @ random.standard_normal((len(mean), 500), np.float32)
        )
        least.append((safety @ strengths).min(axis=0))
    return np.concatenate(least), factors.min()
