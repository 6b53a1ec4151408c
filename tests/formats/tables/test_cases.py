"""Tests the reading of line lists, in which each row is one case."""

import numpy as np
import pytest

from surveil.domain.errors import InputError
from surveil.domain.periods import Calendar
from surveil.domain.reports import part_key
from tests.formats.tables.reading import noticed, read, rows

CASES = """case_id,location,date,value,category,outcome,lat,lon,withdrawn
secret-1,A,2026-03-04,34.5,mild,positive,50.5,7.25,
secret-2,B,2026-03-05,NA,,no,,,yes
"""


def test_cases_keep_their_own_day_and_their_measures(tmp_path):
    table = read(tmp_path, CASES, calendar=Calendar("week"))
    assert rows(table) == [("A", "2026-03-04", 1), ("B", "2026-03-05", 0)]
    assert table.reports.part.tolist() == [part_key("secret-1"), part_key("secret-2")]
    assert (table.kind, table.reports.categories) == ("cases", ("mild",))
    first = {"value": 34.5, "category": 0, "lat": 50.5, "lon": 7.25}
    expected = {name: [value, np.nan] for name, value in first.items()} | {"outcome": [1, 0]}
    np.testing.assert_equal(table.reports.measures, expected)


@pytest.mark.parametrize("cell", ["34.5", "positive", "50.5", "2026-03-04"])
def test_refusals_give_the_line_and_not_the_case(tmp_path, cell):
    with pytest.raises(InputError, match="line 2: ") as refusal:
        read(tmp_path, CASES.replace(cell, "secret").replace("NA", "2"))
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("content", [CASES.split("\n", 1)[1], "secret,A,2026-03-04,yes,day\n"])
def test_a_first_case_is_not_shown_as_a_header(tmp_path, content):
    with pytest.raises(InputError, match="header") as refusal:
        read(tmp_path, content)
    assert "secret" not in str(refusal.value)


def test_repeated_ids_are_noticed_by_line(tmp_path):
    table = read(tmp_path, CASES.replace("secret-2", "secret-1"))
    assert noticed(table, "one case (line 3)")
    assert not noticed(table, "secret")


def test_derived_ids_tell_twins_apart_and_survive_order_and_spelling(tmp_path):
    first = read(tmp_path, "location,date\nA,2026-03-14\nA,2026-03-14\nB,2026-03-15\n")
    longer = read(tmp_path, "Date;Location\n15.3.2026;B\n" + "14.3.2026;A\n" * 3)
    assert len(set(first.reports.part)) == 3
    assert set(first.reports.part) < set(longer.reports.part)
    assert noticed(first, "derived")


def test_case_ids_beside_counts_need_the_rule(tmp_path):
    content = "case_id,date,count\na,2026-03-04,5\n"
    with pytest.raises(InputError, match="`reports`"):
        read(tmp_path, content)
    assert rows(read(tmp_path, content, reports="cases")) == [("all", "2026-03-04", 1)]


def test_letter_case_does_not_make_a_new_category(tmp_path):
    body = "".join(f"{i},2026-03-04,{text}\n" for i, text in enumerate(["mild", "MILD.", "mild"]))
    table = read(tmp_path, f"case_id,date,category\n{body}")
    assert table.reports.categories == ("mild",)
    assert noticed(table, "letter case (line 3)")


@pytest.mark.parametrize("rounded", ["2.02601E+11", "2,02601E+11", "2E+11", "2.026e+17"])
def test_ids_that_a_spreadsheet_has_rounded_are_refused(tmp_path, rounded):
    with pytest.raises(InputError, match=r"line 4: .*ids as text") as refusal:
        read(tmp_path, f"case_id;date\n1e+05;2026-03-04\n12E45;2026-03-04\n{rounded};2026-03-05\n")
    assert rounded not in str(refusal.value)


@pytest.mark.parametrize(("ids", "row_numbers"), [("123", True), ("012", True), ("456", False)])
def test_ids_that_only_number_the_rows_are_noticed(tmp_path, ids, row_numbers):
    table = read(tmp_path, "id,date\n" + "".join(f"{i},2026-03-04\n" for i in ids))
    assert noticed(table, "numbers the rows") == row_numbers


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("outcome", "Died", "Unknown"), ("value", "Died", ""), ("X", "1", "2"), ("X", "17", "40")],
)
def test_optional_columns_with_another_meaning_are_ignored(tmp_path, header, first, second):
    content = f"{header},case_id,date\n{first},a,2026-01-05\n{second},b,2026-01-06\n"
    table = read(tmp_path, content)
    assert (len(table.reports), table.reports.measures) == (2, {})
    assert noticed(table, f'ignored column "{header}"')
    assert not noticed(table, "Died")
    with pytest.raises(InputError):
        read(tmp_path, content, {"columns": {header.lower(): header}})


def test_row_numbers_from_r_are_not_taken_for_the_coordinate(tmp_path):
    table = read(tmp_path, "X,case_id,date,x,y\n1,a,2026-01-05,7,8\n2,b,2026-01-06,9,8\n")
    assert table.reports.measures["x"].tolist() == [7, 9]


@pytest.mark.parametrize("header", ["date,location", "Day of illness,location"])
def test_a_case_that_holds_our_words_is_not_the_header(tmp_path, header):
    case = "2026-01-05,City,confirmed,N,home\n"
    options = {} if "date" in header else {"columns": {"date": "Day of illness"}}
    for size in (1, 60):
        table = read(tmp_path, f"{header},status,hospitalised,setting\n{case * size}", options)
        assert rows(table) == [("City", "2026-01-05", 1)] * size
    with pytest.raises(InputError, match="header") as refusal:
        read(tmp_path, case * 2)
    assert "City" not in str(refusal.value)
