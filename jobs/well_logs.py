"""Write a made-up table of 13,056 rows, 35 columns and rank 32 to the CSV file named on the command line.

It stands in for the petrophysics data of Soize and Ghanem (2016): noisy curved responses to three hidden variables, in
four kinds of rock, with three columns that are sums of others.
"""

import sys

import numpy as np

ROWS, MEASURED = 13_056, 32
random = np.random.default_rng(2016)
hidden = random.uniform(-1, 1, (ROWS, 3)) + random.normal(0, 1, (4, 3))[random.integers(4, size=ROWS)]
logs = np.sin(hidden @ random.normal(0, 1, (3, MEASURED)) + random.uniform(0, 2 * np.pi, MEASURED))
logs += random.normal(0, 0.05, logs.shape)
logs[:, ::4] = np.exp(logs[:, ::4])
logs = (logs * 10.0 ** random.integers(0, 3, MEASURED)).round(4)
table = np.column_stack([logs, logs[:, :3] + logs[:, 3:6]])
header = ",".join(f"log_{number}" for number in range(1, table.shape[1] + 1))
np.savetxt(sys.argv[1], table, fmt="%.4f", delimiter=",", header=header, comments="")
