"""Tests when a report date is used as the event date."""

import pytest

from surveil.domain.errors import InputError
from surveil.domain.periods import Calendar
from tests.formats.tables.reading import noticed, read, rows

DAYS = "report_date,year,week,cases\n2026-01-05,2026,2,3\n2026-01-06,2026,2,4\n"


@pytest.mark.parametrize("calendar", [None, Calendar("week")])
def test_weekly_report_dates_beside_their_year_are_the_dates(tmp_path, calendar):
    content = "Meldedatum,Jahr,Anzahl\n2025-12-29,2026,3\n2026-01-05,2026,4\n2026-01-12,2026,2\n"
    table = read(tmp_path, content, calendar=calendar)
    assert (table.calendar.name, table.reports.count.tolist()) == ("week", [3, 4, 2])
    assert noticed(table, '"Meldedatum" as date')


def test_a_line_list_with_report_dates_and_their_year_is_not_yearly(tmp_path):
    table = read(tmp_path, "case_id,report_date,year\na,2025-02-05,2025\nb,2026-01-06,2026\n")
    assert [day for _, day, _ in rows(table)] == ["2025-02-05", "2026-01-06"]


@pytest.mark.parametrize("content", [DAYS, DAYS.replace(",2,", ",1,")], ids=["iso", "mmwr"])
def test_rising_counts_within_their_week_may_be_days_or_versions(tmp_path, content):
    with pytest.raises(InputError, match=r"`table\.columns\.date`.*`table\.columns\.reported_at`"):
        read(tmp_path, content)
    for name, period in (("date", "day"), ("reported_at", "week")):
        assert read(tmp_path, content, {"columns": {name: "report_date"}}).calendar.name == period


@pytest.mark.parametrize(
    "content",
    [
        DAYS.replace("01-06", "01-13"),
        DAYS.replace("report_date", "reported_at"),
        DAYS.replace("01-06,2026,2", "01-13,2026,3"),
        "location,report_date,week,cases\nA,2026-01-05,2026-W02,3\nB,2026-01-06,2026-W02,1\n",
    ],
)
def test_plain_versions_and_single_reports_stay_weekly(tmp_path, content):
    assert read(tmp_path, content).calendar.name == "week"
