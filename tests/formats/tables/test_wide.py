"""Tests the reading of tables with a column for each date or location."""

import pytest

from surveil.domain.errors import InputError
from surveil.domain.geography import Geography
from tests.formats.tables.reading import noticed, read, rows


@pytest.mark.parametrize(
    ("ids", "listed"),
    [(("IA", "ID"), True), (("IA", "ID"), False), (("N", "S"), True), (("City", "North"), True)],
)
def test_locations_named_like_our_headers_keep_their_columns(tmp_path, ids, listed):
    geography = Geography(ids, ids) if listed else None
    table = read(tmp_path, f"date,{','.join(ids)}\n2026-W02,4,2\n", geography=geography)
    assert rows(table) == [(ids[0], "2026-01-05", 4), (ids[1], "2026-01-05", 2)]


@pytest.mark.parametrize("mark", ["*", " †", " (provisional)"])
def test_a_date_with_a_footnote_keeps_its_column(tmp_path, mark):
    table = read(tmp_path, f"location,2026-W01,2026-W02,2026-W03{mark}\nA,1,2,30\n")
    assert rows(table)[-1] == ("A", "2026-01-12", 30)
    assert noticed(table, "footnote")


@pytest.mark.parametrize(
    "header",
    [
        "location,2026-01-05,2026-01-112,2026-01-19",
        "location,2026-01-05,2026-01-12,2026-01-32",
        "location,2026-01-05,2026-01-12,2026-01-12.1",
        "year,Jan,Febuary,Mar",
        "year,Oct,Nov,Dce",
    ],
)
def test_a_mistyped_date_in_the_header_is_refused(tmp_path, header):
    with pytest.raises(InputError, match=r"line 1: .*stands among dates"):
        read(tmp_path, f"{header}\n2025,1,2,3\n")


@pytest.mark.parametrize("other", ["Population 2025", "pop2025", "2025 rate", "2025 %", "Total"])
def test_other_columns_beside_the_dates_are_ignored(tmp_path, other):
    table = read(tmp_path, f"location,2024,2025,{other}\nA,1,2,3\n")
    assert table.reports.count.tolist() == [1, 2]


def test_notes_between_the_dates_are_ignored(tmp_path):
    table = read(tmp_path, "location,2024,CI,2024 rate,2025\nA,1,0-3,0.5,2\n")
    assert table.reports.count.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("wide", "long"),
    [
        (
            "year,Jan,Feb,Dec,Total\n2025,1,,3,4\n2026,4,,,4\n",
            "month,count\n2025-01,1\n2025-02,\n2025-12,3\n2026-01,4\n",
        ),
        (
            "location,year,W1,W53\nA,2020,1,2\nA,2021,3,\nA,2022,4,\n",
            "location,week,count\nA,2020-W01,1\nA,2020-W53,2\nA,2021-W01,3\nA,2022-W01,4\n",
        ),
    ],
)
def test_months_or_weeks_beside_a_year_are_periods(tmp_path, wide, long):
    assert rows(read(tmp_path, wide)) == rows(read(tmp_path, long))


def test_places_named_like_weeks_or_months_stay_places(tmp_path):
    ids = ("W1", "W2")
    listed = read(tmp_path, "year,W1,W2\n2025,1,2\n", geography=Geography(ids, ids))
    assert listed.reports.location_ids == ids
    assert read(tmp_path, "year,Cork,Mayo\n2025,1,2\n").reports.location_ids == ("Cork", "Mayo")


def test_quarters_are_not_locations(tmp_path):
    with pytest.raises(InputError, match="quarters"):
        read(tmp_path, "year,Q1,Q2,Q3,Q4\n2025,1,2,3,4\n")


@pytest.mark.parametrize(
    ("content", "counts"),
    [
        ("location,2026-W01,2026-W02,Total cases\nA,1,2,3\n", [1, 2]),
        ("Town,2026-W01,2026-W02,Total cases\nA,1,2,3\n", [1, 2]),
        ("date,A,B,Total cases\n2026-W01,1,2,3\n", [1, 2]),
        ("date,deaths,admitted,Total cases\n2026-W01,1,2,30\n", [30]),
        ("date,Total cases\n2026-W01,30\n", [30]),
    ],
)
def test_total_cases_are_the_count_only_in_a_long_table(tmp_path, content, counts):
    assert read(tmp_path, content).reports.count.tolist() == counts
