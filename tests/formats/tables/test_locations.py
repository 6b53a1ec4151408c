"""Tests the tables of locations, adjacency, zones, populations and outbreaks."""

from datetime import date

import numpy as np
import pytest

from surveil.domain.errors import InputError
from surveil.domain.histories import Outbreak
from surveil.domain.periods import Calendar
from surveil.formats import tables
from tests.formats.tables.reading import GEOGRAPHY, write


def test_locations_are_read_from_a_european_spreadsheet(tmp_path):
    content = (
        "ID;Name;Latitude;Longitude;x;y;Einwohner;Aliases\n"
        "01001;Köln;50,940;6,960;1;2;1.084.831;a|b\n01002;;54,326;-10,134;3;4;96.326;\n"
        "Total;;;;;;1.181.157;\n"
    )
    geography, notices = tables.read_geography(write(tmp_path, content.encode("cp1252")))
    assert (geography.ids, geography.names) == (("01001", "01002"), ("Köln", "01002"))
    assert geography.spherical
    assert geography.coordinates.tolist() == [[50.94, 6.96], [54.326, -10.134]]
    assert geography.population.tolist() == [1084831, 96326]
    assert geography.aliases == {"a": "01001", "b": "01001"}
    assert 'counts.csv: ignored columns "x", "y".' in notices


def test_ids_alone_are_a_geography(tmp_path):
    geography, _ = tables.read_geography(write(tmp_path, "location\nA\nIsle of Wight\n"))
    assert (geography.ids, geography.coordinates) == (("A", "Isle of Wight"), None)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("location,name\nA,x\nA,y\n", "line 3: .*also on line 2"),
        ("location,lat,lon\nA,120,40\n", "line 2: .*swapped"),
        ("location,lat,lon\nA,1,2\nB,,\n", "line 3: lat is missing"),
        ("location,lat\nA,1\n", "no lon column"),
        ("location,aliases\nA,B\nB,\n", "stands for both"),
    ],
)
def test_unsound_locations_are_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        tables.read_geography(write(tmp_path, content))


def test_adjacency_holds_each_pair_once_in_each_direction(tmp_path):
    path = write(tmp_path, "location,neighbor\n1001,Köln\nKöln,01001\n1002,1001\nKöln,Köln\n")
    assert tables.read_adjacency(path, GEOGRAPHY).tolist() == [[0, 1], [0, 2], [1, 0], [2, 0]]


def test_zones_keep_the_order_of_the_file(tmp_path):
    path = write(tmp_path, "zone,location\nwest,Köln\nnorth,1002\nnorth,1001\nnorth,01001\n")
    assert tables.read_zone_table(path, GEOGRAPHY) == {"west": [2], "north": [1, 0]}


def test_populations_are_interpolated_between_their_dates(tmp_path):
    content = "location,year,population\n1001,2021,100\n1001,2023,300\n1002,2021,7\n"
    with pytest.raises(InputError, match='no population for "Köln"'):
        tables.read_populations(write(tmp_path, content), GEOGRAPHY)
    populations, _ = tables.read_populations(write(tmp_path, content + "Köln,2022,9\n"), GEOGRAPHY)
    days = np.array([date(year, 1, 1).toordinal() for year in (2000, 2022, 2030)])
    assert populations.at(days).tolist() == [[100, 7, 9], [200, 7, 9], [300, 7, 9]]


def test_outbreaks_cover_whole_periods(tmp_path):
    path = write(tmp_path, "location,start,end\n1001,2026-03-04,2026-03-09\n,2026-W10,2026-W10\n")
    outbreaks, _ = tables.read_outbreaks(path, Calendar("week"), GEOGRAPHY)
    assert outbreaks == (
        Outbreak("01001", date(2026, 3, 2), date(2026, 3, 15)),
        Outbreak(None, date(2026, 3, 2), date(2026, 3, 8)),
    )


def test_adjacency_without_pairs_is_refused(tmp_path):
    with pytest.raises(InputError, match="no pairs"):
        tables.read_adjacency(write(tmp_path, "location,neighbour\n"), GEOGRAPHY)
