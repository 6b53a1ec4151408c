"""Tests the reading of outlines from GeoJSON."""

import json

import numpy as np
import pytest

from surveil.domain.errors import InputError
from surveil.domain.geography import Geography
from surveil.formats.shapes import read_shapes, signed_area
from tests.cli.scanned import IDS, write_shapes


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north]]


def one_feature(folder, kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    feature = {"type": "Feature", "properties": properties or {"id": "a"}, "geometry": geometry}
    (folder / "a.geojson").write_text(json.dumps(feature))
    return folder / "a.geojson"


@pytest.mark.parametrize("geography", [None, Geography(tuple(IDS), tuple(IDS))])
def test_the_property_with_the_ids_is_preferred_to_the_features_numbers(tmp_path, geography):
    read, _ = read_shapes(write_shapes(tmp_path), geography)
    assert read.ids == tuple(IDS)
    assert read.coordinates[6] == pytest.approx([0.1, 0.18])
    assert all(signed_area(ring) == pytest.approx(0.009) for [ring] in read.outlines)


@pytest.mark.parametrize(
    ("kind", "coordinates", "centre"),
    [
        ("Polygon", [box(0, 0, 4, 4), box(0, 0, 2, 2)], [7 / 3, 7 / 3]),
        ("MultiPolygon", [[box(177, 0, 180, 2)], [box(-180, 0, -179, 2)]], [1, 179]),
        ("Point", [7, 50, 120], [50, 7]),
    ],
)
def test_a_centroid_allows_for_holes_and_the_date_line(tmp_path, kind, coordinates, centre):
    read, _ = read_shapes(one_feature(tmp_path, kind, coordinates), None)
    assert read.coordinates[0] == pytest.approx(centre)


def test_an_id_is_found_however_its_letters_are_encoded(tmp_path):
    path = one_feature(tmp_path, "Point", [7, 51], city="Ko\u0308ln")
    assert read_shapes(path, Geography(("Köln",), ("Köln",)))[0].coordinates.tolist() == [[51, 7]]


def test_a_table_keeps_its_coordinates_and_may_have_more_locations(tmp_path):
    table = Geography(("01001", "02"), ("A", "B"), np.ones((2, 2)), spherical=True)
    read, notices = read_shapes(one_feature(tmp_path, "Polygon", [box(0, 0, 1, 1)], n=1001), table)
    assert [len(rings) for rings in read.outlines] == [1, 0]
    assert read.coordinates is table.coordinates
    assert 'no shape for "02"' in notices[-1]


@pytest.mark.parametrize(
    ("kind", "coordinates", "key", "cause"),
    [
        ("Polygon", [box(0, 0, 5e5, 5e6)], None, "feature 1: .* WGS 84"),
        ("Polygon", [[1, 2]], None, "feature 1: this is not"),
        ("LineString", box(0, 0, 1, 1), None, "not an area"),
        ("Point", [1, 2], "code", 'the features have "id"'),
    ],
)
def test_bad_shapes_are_refused_with_the_cause(tmp_path, kind, coordinates, key, cause):
    with pytest.raises(InputError, match=cause):
        read_shapes(one_feature(tmp_path, kind, coordinates), None, key)
