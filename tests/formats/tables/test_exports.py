"""Tests tables as portals, pivot tables and statistics programs export them."""

import itertools
import random
from datetime import date, timedelta

import openpyxl
import pytest

from surveil.domain.errors import InputError
from surveil.domain.feeds import FeedRules
from surveil.formats.tables import read_reports
from tests.formats.tables.reading import TODAY, noticed, read, rows

MONDAYS = [date(2026, 1, 5) + timedelta(weeks=n) for n in range(12)]
CELLS = [(n, *cell) for n, cell in enumerate(itertools.product("ABC", MONDAYS), 1) if n % 7]


@pytest.mark.parametrize(
    ("header", "row", "named"),
    [
        ("_id,region,week,measles", "{n},{place},{day},{count}", '"measles"'),
        ("district,date,category,value", "{place},{day},Measles,{count}", '"value"'),
        (
            "geography,age,year,date,metric",
            "{place},0-4y,2026,{day},{count}\n{place},5y,2026,{day},1",
            '"metric"',
        ),
        ("Period,Organisation unit,tested,Value", "{day},{place},9,{count}", '"tested" or "Value"'),
    ],
)
def test_counts_under_an_unknown_header_are_not_taken_for_cases(tmp_path, header, row, named):
    lines = [row.format(n=n, place=place, day=day, count=n % 5) for n, place, day in CELLS]
    text = "\n".join([header, *lines]).rpartition("\n")[0]
    with pytest.raises(InputError, match=f"but {named} may be one"):
        read(tmp_path, text)


def test_a_line_list_with_ids_and_ages_is_still_one(tmp_path):
    lines = [f"{n}{k},{place},{day},{n}" for n, place, day in CELLS for k in range(1 + n % 2)]
    assert read(tmp_path, "\n".join(["id,region,date,age", *lines])).kind == "cases"


def test_a_pivot_tables_blanks_are_zeros_on_request(tmp_path):
    text = "district,2026-W02,2026-W03\nA,,4\nB,-,*\n"
    assert noticed(read(tmp_path, text), "set `table.blank` to zero")
    table = read(tmp_path, text, {"blank": "zero"})
    assert ([row[2] for row in rows(table)], table.lists_zeros) == ([0, 4, 0, None], True)


def test_a_column_can_be_left_unread(tmp_path):
    text = "district,date,Confirmed,outcome\nA,2026-01-05,0,1\nA,2026-01-05,1,3\n"
    with pytest.raises(InputError, match=r"table\.ignore"):
        read(tmp_path, text, reports="cases")
    assert len(read(tmp_path, text, {"ignore": ("confirmed", "outcome")}).reports) == 2


def test_a_line_list_that_passes_for_a_wide_table_is_told_the_way_out(tmp_path):
    with pytest.raises(InputError, match="set `reports` to cases"):
        read(tmp_path, "onset_date,age,sex\n2026-06-02,23,1\n2026-06-02,54,2\n")


@pytest.mark.parametrize("header", ["Unnamed: 0", "index", "...1", "Obs", "X"])
def test_row_numbers_are_no_location(tmp_path, header):
    lines = [f"{n},{day},3,{n}" for n, day in enumerate(MONDAYS, 1)]
    table = read(tmp_path, "\n".join([f"{header},date,Alpha,Beta", *lines]))
    assert table.reports.location_ids == ("Alpha", "Beta")


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("date,count\n05JAN2026:00:00:00,3", "2026-01-05"),
        ("date,count\n2026m2,3", "2026-02-01"),
        ("week,count\n2026-01-05/2026-01-11,3", "2026-01-05"),
        ("week_ending,count\n2026-01-05/2026-01-11,3", "2026-01-05"),
        ("location,X2026.01.05\nA,3", "2026-01-05"),
    ],
)
def test_the_dates_of_statistics_programs(tmp_path, text, day):
    assert rows(read(tmp_path, text))[0][1:] == (day, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,count\n24048,4\n24055,1", "as Stata and SAS do"),
        ("year,week,count\n2025,52,1\n2025,53,1", "set `period` to mmwr-week"),
        ("location,date,count\n" + "1,A,2026-01-05,3\n" * 3, "Row names need one too"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_true_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_formulas_that_were_never_computed_are_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in (["date", "count", "men"], *([day, "=C2+1", 2] for day in MONDAYS)):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    with pytest.raises(InputError, match="holds formulas"):
        read_reports(tmp_path / "c.xlsx", FeedRules(), today=TODAY)


@pytest.mark.parametrize(("last", "noted"), [(14, True), (15, False)])
def test_a_country_beside_its_regions_gets_a_notice(tmp_path, last, noted):
    text = f"date,EU,AT,BE\n2026-01-05,3,1,2\n2026-01-12,5,5,0\n2026-01-19,{last},6,8\n"
    assert noticed(read(tmp_path, text), 'location "EU" always equals the sum') == noted


@pytest.mark.parametrize(
    ("first", "wrong"), [(date(2025, 9, 1), "2025-W01"), (date(2022, 9, 4), "2023-W52")]
)
def test_the_calendar_year_beside_an_iso_week_is_refused(tmp_path, first, wrong):
    days = [first + timedelta(weeks=n) for n in range(30)]
    with pytest.raises(InputError, match=f"{wrong} stands a year away"):
        read(tmp_path, "year,week,count\n" + "".join(f"{day:%Y,%V},1\n" for day in days))


def test_weeks_in_any_order_are_read(tmp_path):
    assert (
        len(read(tmp_path, "year,location,week,count\n2022,A,51,1\n2022,B,1,1\n2023,A,2,1").reports)
        == 3
    )


def test_the_cases_of_a_rare_disease_need_not_coincide(tmp_path):
    days = random.Random(1).sample(range(1800), 80)
    lines = [f"{n},{'AB'[n % 2]},{MONDAYS[0] - timedelta(back)},{n}" for n, back in enumerate(days)]
    assert read(tmp_path, "\n".join(["id,location,date,age", *lines])).kind == "cases"


def test_only_the_column_named_is_left_unread(tmp_path):
    table = read(tmp_path, "date,Cases,Cases (%)\n2026-01-05,7,50", {"ignore": ("Cases (%)",)})
    assert rows(table)[0][2] == 7
