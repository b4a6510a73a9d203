"""The undrained stability of a clay slope, by limit equilibrium over slip circles.

The soil above a circle turns about its centre. Its weight drives it, and the strength along the arc resists. The factor
of safety is the ratio of those moments on the worst circle. The ground falls towards larger x. Units are m, kN and kPa.
"""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.tri import Triangulation
from scipy import sparse

MESH = Path(__file__).with_name("slope-mesh.inp")
REGION = "CLAY"  # triangles, in the order in which the job gives their strengths
UNIT_WEIGHT = 20.0
# The circles to try. Rock begins at the level 3.
CENTRES_X = np.arange(24.0, 39.0)
CENTRES_Y = np.arange(19.0, 38.0, 2.0)
LOWEST_LEVELS = np.arange(3.01, 12.0, 0.5)
PIECES = 1000  # of the lower half of a circle


def read_triangles(deck, region):
    """The triangles of one element set of an Abaqus deck."""
    places = {}
    corners = []
    for line in deck.read_text().upper().splitlines():
        words = line.replace(" ", "").split(",")
        if line.startswith("**") or not line.strip():
            continue
        if line.startswith("*"):
            keyword = words
        elif keyword[0] == "*NODE":
            places[words[0]] = (float(words[1]), float(words[2]))
        elif keyword[0] == "*ELEMENT" and f"ELSET={region}" in keyword:
            corners.append(words[1:4])
    index = {node: position for position, node in enumerate(places)}
    x, y = np.transpose(list(places.values()))
    return Triangulation(x, y, [[index[node] for node in triangle] for triangle in corners])


def ground_line(mesh):
    """The x and y of the upper boundary, from left to right."""
    cell, side = np.nonzero(mesh.neighbors < 0)
    triangles = mesh.get_masked_triangles()  # counterclockwise, so that an upper side runs to the left
    start = triangles[cell, side]
    end = triangles[cell, (side + 1) % 3]
    nodes = np.unique(np.column_stack([start, end])[mesh.x[end] < mesh.x[start]])
    nodes = nodes[np.argsort(mesh.x[nodes])]
    return mesh.x[nodes], mesh.y[nodes]


def safety_matrix(mesh, circles):
    """A row for each (centre x, centre y, lowest level), whose product with the strengths is its factor of safety."""
    find_element = mesh.get_trifinder()
    ground = ground_line(mesh)
    angles = np.pi * ((np.arange(PIECES) + 0.5) / PIECES - 0.5)  # from the downward vertical
    rows = []
    for centre_x, centre_y, lowest in circles:
        radius = centre_y - lowest
        piece = np.pi * radius / PIECES
        x = centre_x + radius * np.sin(angles)
        y = centre_y - radius * np.cos(angles)
        height = np.interp(x, *ground) - y
        in_soil = height > 0
        weights = UNIT_WEIGHT * height * piece * np.cos(angles)  # of the slice above each piece
        driving = np.sum(weights * (centre_x - x), where=in_soil)
        elements = find_element(x[in_soil], y[in_soil])
        if driving > 0 and elements.min() >= 0:  # else it does not slide, or leaves the clay
            lengths = piece * np.bincount(elements, minlength=len(mesh.triangles))
            rows.append(radius * lengths / driving)
    return sparse.csr_array(np.array(rows))


# This runs once on each rank, so that a realization costs only one product.
SAFETY = safety_matrix(read_triangles(MESH, REGION), itertools.product(CENTRES_X, CENTRES_Y, LOWEST_LEVELS))


def stability(strength):
    """From the undrained strength of each element. The slope fails if its utilization is above 1."""
    safety_factor = np.min(SAFETY @ strength)
    return {"safety_factor": safety_factor, "utilization": 1 / safety_factor}
