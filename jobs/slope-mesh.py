"""Write an Abaqus deck of a made-up slope, 60 m long: triangles in the clay, on quadrilaterals in the rock.

The strength of a soil changes much faster with depth than along it, so the elements lie in thin, level layers.
"""

import sys
from pathlib import Path

import numpy as np

LENGTH = 60
CREST = (21, 18)
TOE = (39, 9)
ROCK_LEVEL = 3
CLAY_LAYER = 0.5
WIDTH = 3  # of a cell below the toe
LEVELS = [0, ROCK_LEVEL / 2, *np.arange(ROCK_LEVEL, CREST[1] + CLAY_LAYER / 2, CLAY_LAYER)]


def node(column, row):
    return 100 * (row + 1) + column


def cells_at(level):
    return (LENGTH if level <= TOE[1] else TOE[0]) // WIDTH


lines = ["*NODE"]
for row, y in enumerate(LEVELS):
    end = LENGTH if y <= TOE[1] else np.interp(y, [TOE[1], CREST[1]], [TOE[0], CREST[0]])
    lines += [f"{node(column, row)}, {x:.4f}, {y:.4f}" for column, x in enumerate(np.linspace(0, end, cells_at(y) + 1))]

rock = []
clay = []
for row, top in enumerate(LEVELS[1:]):
    for column in range(cells_at(top)):
        a, b, c, d = node(column, row), node(column + 1, row), node(column + 1, row + 1), node(column, row + 1)
        if top <= ROCK_LEVEL:
            rock.append((a, b, c, d))
        else:
            clay += [(a, b, d), (b, c, d)]
for keyword, first, elements in (("TYPE=CPE4, ELSET=ROCK", 1, rock), ("TYPE=CPE3, ELSET=CLAY", 1001, clay)):
    lines.append(f"*ELEMENT, {keyword}")
    lines += [", ".join(map(str, (number, *nodes))) for number, nodes in enumerate(elements, first)]
Path(sys.argv[1]).write_text("\n".join(lines) + "\n")
