"""Write 300 made-up tests of concrete mixes. Amounts are in kg/m3, strength in MPa, slump in mm and CO2 in kg/m3."""

import csv
import datetime
import sys
from pathlib import Path

import numpy as np

ROWS = 300
random = np.random.default_rng(1)
binder = random.uniform(280, 460, ROWS)
fly_ash = (binder * random.uniform(0.08, 0.24, ROWS) * (random.random(ROWS) < 0.75)).round()
cement = (binder - fly_ash).round()
water = random.uniform(150, 200, ROWS).round()
is_crushed = random.random(ROWS) < 0.4
age = random.choice([7, 28, 56], ROWS, p=[0.25, 0.55, 0.2])

# Abrams' law, in which fly ash counts as 0.4 of cement, with the gain over time of EN 1992-1-1 and 7% of scatter.
ratio = water / (cement + 0.4 * fly_ash)
gain = np.exp(0.25 * (1 - np.sqrt(28 / age)))
strength = np.where(is_crushed, 125, 115) / 7**ratio * gain * random.lognormal(0, 0.07, ROWS)
# Water and fly ash make a mix flow, and crushed stone stiffens it.
slump = 90 * np.exp(0.025 * (water - 175) + 0.002 * fly_ash - 0.3 * is_crushed) * random.lognormal(0, 0.12, ROWS)

columns = {
    "mix": [f"M{row + 1:03}" for row in range(ROWS)],
    "date": [datetime.date(2024, 1, 8) + datetime.timedelta(days=row) for row in range(ROWS)],
    "cement": cement.astype(int),
    "fly_ash": fly_ash.astype(int),
    "water": water.astype(int),
    "aggregate": np.where(is_crushed, "crushed", "gravel"),
    "age": age,
    "strength": strength.round(1),
    "slump": 5 * (slump / 5).round().astype(int),
    "co2": (0.85 * cement + 0.02 * fly_ash + 15).round(2),
}
with Path(sys.argv[1]).open("w", newline="") as file:
    csv.writer(file, lineterminator="\n").writerows([list(columns), *zip(*columns.values(), strict=True)])
