"""Tests the parsing of dates and the inference of the period."""

from datetime import UTC, date, datetime, timedelta

import pytest

from surveil.domain.errors import InputError
from surveil.domain.periods import Calendar, to_instant
from surveil.domain.reports import NO_TIME
from tests.formats.tables.reading import noticed, read, rows


def dated(folder, header, dates, **rules):
    return read(
        folder, f"{header};count\n" + "".join(f"{d};1\n" for d in dates.split("|")), **rules
    )


@pytest.mark.parametrize(
    "spelling",
    [
        *("2026/3/16", "20260316", "16.03.2026", "3/16/2026", "16-Mar-26", "16MAR2026", "46097"),
        *(
            "Monday, March 16th, 2026",
            "16. März 2026",
            "3/16/2026 12:00:00 AM",
            "2026-03-16T00:00Z",
        ),
        *("2026-W12", "2026w12", "KW 12/2026", "2026-12", "202612"),
    ],
)
def test_the_usual_spellings_name_the_same_week(tmp_path, spelling):
    table = dated(tmp_path, "date", spelling, calendar=Calendar("week"))
    assert rows(table) == [("all", "2026-03-16", 1)]


@pytest.mark.parametrize(
    ("header", "dates", "period", "first"),
    [
        ("date", "2026-03-02|2026-03-04", "day", "2026-03-02"),
        ("date", "2026-03-01|2026-03-15", "mmwr-week", "2026-03-01"),
        ("Week ending", "2026-03-07|2026-03-14", "mmwr-week", "2026-03-01"),
        ("date", "2026-02-01|2026-03-01", "month", "2026-02-01"),
        ("date", "2026-01-31|2026-02-28", "month", "2026-01-01"),
        ("date", "13/03/26|14/03/26", "day", "2026-03-13"),
        ("month", "Jan 2026|Feb 2026", "month", "2026-01-01"),
        ("year", "2024|2025", "year", "2024-01-01"),
        ("year;week", "2025;1|2025;2", "week", "2024-12-30"),
        ("year;week", "2020;53|2021;1", "week", "2020-12-28"),
        ("MMWR Year;MMWR Week", "2025;53", "mmwr-week", "2025-12-28"),
        ("MMWR Year;Week", "2026;1", "mmwr-week", "2026-01-04"),
        ("year;month;day", "2026;3;4|2026;3;5", "day", "2026-03-04"),
    ],
)
def test_the_period_is_inferred_from_the_dates(tmp_path, header, dates, period, first):
    table = dated(tmp_path, header, dates)
    assert (table.calendar.name, rows(table)[0][1]) == (period, first)


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        ("03/04/2026", r"line 2: .*2026-04-03 or 2026-03-04. Set `table.date_order`"),
        ("13/04/2026|04/14/2026", "line 3: .*month first"),
        ("2023-W52|2023-W53", "line 3: 2023-W53 does not exist"),
        ("202603", "a week or a month"),
        ("2026-03-02|2026-02-30", "line 3: .*not a date"),
        ("2026-03-02|2027-01-01", "line 3: .*in the future"),
        ("1900-01-01", "placeholder"),
        ("2026-03-02|2026-03-09|2026-03-17|2026-03-23|2026-03-30", "line 4: .*look weekly"),
    ],
)
def test_doubtful_dates_are_refused(tmp_path, dates, words):
    with pytest.raises(InputError, match=words):
        dated(tmp_path, "date", dates)


@pytest.mark.parametrize("time", ["3/13/2026 1:30 PM", "46094,5625"])
def test_report_times_are_local_and_may_be_absent(tmp_path, time):
    dates = f"2026-03-02;{time}|2026-03-03;NA"
    table = dated(tmp_path, "date;reported", dates, timezone="Europe/Berlin")
    instant = to_instant(datetime(2026, 3, 13, 12, 30, tzinfo=UTC))
    assert table.reports.reported_at.tolist() == [instant, NO_TIME]


@pytest.mark.parametrize(
    ("header", "dates", "clean"),
    [
        ("week", "2026.09|2026.1|2026.11", "2026-W09|2026-W10|2026-W11"),
        ("month", "2026.09|2026.1|2026.11", "2026-09|2026-10|2026-11"),
        ("week", "2026.1|2026.2|2026.9", "2026-W01|2026-W02|2026-W09"),
        ("week", "2026.1|2026.10|2026.11", "2026-W01|2026-W10|2026-W11"),
    ],
)
def test_periods_saved_as_decimals_keep_their_number(tmp_path, header, dates, clean):
    assert rows(dated(tmp_path, header, dates)) == rows(dated(tmp_path, header, clean))


def test_a_week_that_may_have_lost_its_zero_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .*number 1 of its year, or 10"):
        dated(tmp_path, "week", "2026.9|2026.1|2026.11")


def test_a_setting_that_overrules_week_ending_is_noticed(tmp_path):
    assert noticed(read(tmp_path, "week ending,n\n2026-03-01,1\n", dates="start"), "first day")


@pytest.mark.parametrize(
    ("dates", "period"),
    [
        ("2026-01-05|2026-01-19|2026-02-02|2026-02-16", "week"),
        ("2025-01-01|2025-04-01|2025-07-01|2025-10-01", "month"),
        ("2025-03-31|2025-06-30|2025-09-30|2025-12-31", "month"),
    ],
)
def test_fortnights_and_quarters_get_no_zeros_between_them_unasked(tmp_path, dates, period):
    with pytest.raises(InputError, match=f"apart.*`period` to {period}, and `absent`"):
        dated(tmp_path, "date", dates)
    assert dated(tmp_path, "date", dates, absent="missing").calendar.name == period


def test_sparse_weeks_are_still_weeks(tmp_path):
    uneven = dated(tmp_path, "date", "2026-01-05|2026-01-19|2026-02-02|2026-02-23")
    named = dated(tmp_path, "date", "2026-W02|2026-W04|2026-W06|2026-W08")
    assert uneven.calendar.name == named.calendar.name == "week"
    assert noticed(named, "2 weeks apart")


MONTH_ENDS = [date(y, m, 1) - timedelta(1) for y in range(2019, 2026) for m in range(1, 13)]
MONTH_STARTS = [date(y, m, 1) for y in (2024, 2025) for m in range(1, 13)]
MONDAYS = [date(2026, 1, 5), date(2026, 1, 12)]


@pytest.mark.parametrize(
    ("days", "form"),
    [
        (MONTH_ENDS, "%d/%m/%y"),
        (MONTH_ENDS, "%y/%m/%d"),
        (MONTH_STARTS, "%y/%m/%d"),
        (MONTH_STARTS, "%d-%b-%y"),
        ([date(year, 1, 1) for year in (2023, 2024, 2025)], "%d-%b-%y"),
        (MONDAYS, "%y/%m/%d"),
        (MONDAYS, "%y-%b-%d"),
        (MONDAYS, "%d-%b-%y"),
    ],
)
def test_two_digit_years_are_found_at_either_end(tmp_path, days, form):
    table = dated(tmp_path, "date", "|".join(day.strftime(form) for day in days))
    assert rows(table) == rows(dated(tmp_path, "date", "|".join(map(str, days))))
    assert noticed(table, "`table.date_order`")


@pytest.mark.parametrize(
    "dates", ["01/11/25|01/12/25|01/01/26", "01/11/25|01/01/26|01/01/25", "05/03/24|05/07/25"]
)
def test_a_steady_day_is_not_taken_for_the_year(tmp_path, dates):
    with pytest.raises(InputError, match=r"Set `table\.date_order` to dmy or mdy"):
        dated(tmp_path, "date", dates)
