import numpy as np
import pytest

from surveil.charts.maps import Projection

SQUARE = np.array([(0, 0), (10, 0), (10, 10), (0, 10)])


def test_points_are_centred_in_the_canvas_with_north_up():
    pixels = Projection.fitting(SQUARE, False, (200, 100)).place(SQUARE)
    assert pixels.tolist() == [[50, 100], [150, 100], [150, 0], [50, 0]]


def test_a_lone_point_lies_in_the_middle():
    point = np.array([(7.0, 50.0)])
    assert Projection.fitting(point, True, (200, 100)).place(point).tolist() == [[100, 50]]


def test_the_scale_bar_is_true_across_the_date_line():
    points = np.array([(179.0, 60.0), (-179.0, 60.0)])
    projection = Projection.fitting(points, True, (111.2, 100))
    assert projection.place(points)[:, 0] == pytest.approx([0, 111.2])
    assert (projection.scale_bar().length, projection.scale_bar().text) == (50, "50 km")


def test_an_outline_drops_the_vertices_that_coincide():
    projection = Projection.fitting(SQUARE, False, (10, 10))
    ring = np.insert(SQUARE.astype(float), 1, (0.2, 0), axis=0)
    assert projection.outline([ring]) == "M0 10l10 0 0 -10 -10 0z"
    assert projection.outline([ring], decimals=1).startswith("M0.0 10.0l0.2 0.0 9.8 0.0")
