"""Boreholes in a solid at survey coordinates."""

import itertools
import warnings

import meshio
import numpy as np
from matplotlib.figure import Figure

import hpcstoch
from hpcstoch.core.maps import Map
from hpcstoch.gaussian.conditioning.plots import plots

CORNER = np.array([512_300.0, 5_403_200.0, 0.0])
BRICK = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def cube_with_boreholes(offsets):
    """Three bricks along each axis, each 1 wide."""
    nodes = CORNER + list(itertools.product(range(4), repeat=3))
    bricks = [(BRICK + start) @ [16, 4, 1] for start in itertools.product(range(3), repeat=3)]
    return hpcstoch.fit_itam(
        mesh={"file": meshio.Mesh(nodes, [("hexahedron", bricks)]), "at": "cells"},
        marginal={"name": "norm"},
        correlation={"name": "exponential", "length": 2},
        measurements=np.c_[CORNER + offsets, np.linspace(-0.5, 0.5, len(offsets))],
    )


def test_measurements_at_the_surface_are_not_outside_the_cells():
    with warnings.catch_warnings():
        warnings.simplefilter("error", hpcstoch.InputWarning)
        model = cube_with_boreholes([[1, 1, 3], [2, 0, 2.9]])
    assert len(model.conditioning.measurements) == 2


def test_a_solid_is_cut_open_at_its_boreholes():
    model = cube_with_boreholes([[1.5, 1.5, 0.5], [1.5, 1.5, 1.5], [0.5, 0.2, 1.0]])
    cells = np.arange(27.0)
    maps = {"mean": cells, "std": cells, "thresholds": np.empty(0), "exceedance": np.empty((0, 27))}
    _, figure = next(plots(model.conditioning, model.layout, maps, cells[None]))
    faces, dots = figure.axes[0].collections
    shown = model.points[faces.get_array().astype(int)] - CORNER
    assert [1.5, 1.5, 1.5] in shown.tolist()
    assert shown[:, 1].min() == 1.5
    assert len(dots.get_offsets()) == 2


def test_maps_write_survey_coordinates_in_full():
    figure = Figure()
    axis = figure.add_subplot()
    Map(CORNER[:2] + np.array([[0, 0], [100, 40]])).draw(axis, np.zeros(2))
    figure.draw_without_rendering()
    assert "5403220" in [label.get_text() for label in axis.get_yticklabels()]


def test_a_trend_that_fails_beyond_the_field_still_holds_within():
    """The first value is the median at its own place, and the second, far away, says nothing about it."""
    model = hpcstoch.fit_itam(
        [0.0, 1.0],
        marginal={"name": "lognorm", "mean": "10 + 20 * t", "cv": 0.3},
        correlation={"name": "exponential", "length": 0.01},
        measurements={"t": [0.4, -0.9], "su": [18 / np.sqrt(1.09), 10.0]},
    )
    assert abs(model.conditioning.left_out.deviation[0]) < 1e-6
