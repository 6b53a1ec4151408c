"""Case reports, from a file or a message through the store to the snapshot."""

import logging

import numpy as np
import pytest

from surveil.domain.errors import InputError
from tests.ingest.feeding import LOCATIONS, ROUTES, Feed

LIST = """case_id,location,date,value,category,outcome,withdrawn
secret-1,01001,2024-01-03,34.5,Severe,positive,
secret-2,Kent,2024-01-04,71,mild,no,
secret-3,Kent,2024-01-05,8,mild,no,
secret-2,01002,2024-01-09,17,,no,
secret-3,,,,,,yes
"""
CASE = {"case_id": "secret-1", "location": "Kent", "date": "2024-01-03"}


@pytest.mark.parametrize("route", ROUTES)
def test_cases_are_corrected_withdrawn_and_never_counted_twice(tmp_path, route):
    feed = Feed(tmp_path, LOCATIONS, categories=["mild", "moderate", "severe"])
    for number, each in enumerate((route, *ROUTES)):
        assert feed.table(LIST, each, f"{number}.csv") == []
        assert feed.counts("2024-W02") == [[1, 0], [0, 1], [0, 0]]
        cases = feed.snapshot("2024-W02").cases
        assert (cases.row.tolist(), cases.column.tolist()) == ([0, 1], [0, 1])
        assert cases.categories == ("mild", "moderate", "severe")
        np.testing.assert_equal(
            cases.measures, {"value": [34.5, 17], "category": [2, np.nan], "outcome": [1, 0]}
        )
    assert not any(b"secret" in path.read_bytes() for path in tmp_path.glob("surveil.db*"))


def test_a_file_read_again_adds_no_version(tmp_path):
    feed = Feed(tmp_path, LOCATIONS)
    for _ in range(2):
        feed.table(LIST, "import")
    assert len(feed.versions()) == 3


def test_a_list_without_ids_is_the_same_cases_sent_or_imported(tmp_path):
    feed = Feed(tmp_path)
    for route in ROUTES:
        feed.table("date,value\n2024-01-03,5\n2024-01-03,5\n", route)
    assert feed.counts("2024-W01") == [2]


def test_a_withdrawal_may_come_before_its_case_and_be_taken_back(tmp_path):
    feed = Feed(tmp_path)
    feed.messages({"case_id": "secret-1", "withdrawn": True, "reported_at": "2024-01-10"})
    feed.messages(CASE | {"reported_at": "2024-01-20"}, CASE | {"reported_at": "2024-01-05"})
    known = [feed.stream.calendar.parse_instant(f"2024-01-{day}") for day in ("09", 15, 25)]
    assert [sum(feed.counts("2024-W01", now)) for now in known] == [1, 0, 1]


@pytest.mark.parametrize(
    ("labels", "order", "ordered"),
    [
        (["15+", "5-14", "<5"], ("<5", "5-14", "15+"), True),
        (["Grade 10", "grade 2", "Grade 2"], ("Grade 2", "Grade 10"), True),
        (["low", "high"], ("high", "low"), False),
    ],
)
def test_categories_that_are_not_set_follow_their_numbers(tmp_path, labels, order, ordered):
    feed = Feed(tmp_path)
    for number, label in enumerate(labels):
        feed.messages(CASE | {"case_id": number, "category": label})
    cases = feed.snapshot("2024-W01").cases
    assert (cases.categories, cases.ordered) == (order, ordered)


def test_a_case_with_coordinates_alone_goes_to_the_nearest_location(tmp_path):
    feed = Feed(tmp_path, LOCATIONS)
    feed.table("case_id,date,lat,lon\na,2024-01-03,54.2,10\n")
    point = {"case_id": "b", "date": "2024-01-03", "lat": 51, "lon": 1}
    (cause,) = feed.messages(point, point | {"lat": 1, "lon": 51})
    assert "swapped" in cause
    assert feed.counts("2024-W01") == [[0], [1], [1]]


@pytest.mark.parametrize(
    "field", ["date", "reported_at", "value", "category", "outcome", "withdrawn", "lat", "count"]
)
def test_no_cause_or_notice_shows_a_cases_id_or_values(tmp_path, field, caplog):
    caplog.set_level(logging.DEBUG)
    feed = Feed(tmp_path, LOCATIONS, categories=["mild"])
    bad = CASE | {"value": 987.5, field: "secret-9"}
    causes = feed.messages(bad, bad | {field: {"secret": 1}}, bad | {"stream": {"secret": 1}})
    fit = {"value": 1, "outcome": 1, "lat": 54}
    rows = [bad, *[bad | {"case_id": "other", field: fit[field]} for _ in fit.keys() & {field}]]
    lines = (",".join(map(str, row)) for row in (bad, *(row.values() for row in rows)))
    causes += feed.table("\n".join(lines) + "\n")
    assert len(causes) == 4
    assert not any(text in "".join(causes) + caplog.text for text in ("secret", "987"))


def test_a_stream_takes_counts_or_cases_and_its_first_reports_decide(tmp_path):
    feed, total = Feed(tmp_path), {"date": "2024-W01", "count": 5}
    causes = feed.messages(total, CASE, CASE | {"case_id": "b"})
    causes += feed.messages(total) + feed.table("date,count\n2024-W01,5\n")
    assert ["holds cases" in cause for cause in causes] == [True] * 3
    with pytest.raises(InputError, match="holds cases"):
        feed.table("date,count\n2024-W01,5\n", "import")
    assert feed.counts("2024-W01") == [2]
    feed.configure(reports="counts")
    with pytest.raises(InputError, match="stored with `reports` cases"):
        feed.messages(total)


@pytest.mark.parametrize("route", ROUTES)
def test_a_file_may_hold_nothing_but_withdrawals(tmp_path, route):
    feed = Feed(tmp_path, LOCATIONS)
    feed.messages(CASE, CASE | {"case_id": "b"})
    assert feed.table("case_id,withdrawn\nb,yes\n", route) == []
    assert feed.counts("2024-W01") == [[0], [0], [1]]


def test_counts_are_not_taken_for_single_cases(tmp_path):
    (cause,) = Feed(tmp_path, reports="cases").table("date,count\n2024-01-01,5\n")
    assert "there are counts" in cause
