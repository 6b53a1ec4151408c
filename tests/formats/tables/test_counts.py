"""Tests the reading of counts: missing values, strata, duplicates and revisions."""

from datetime import date, timedelta

import numpy as np
import pytest

from surveil.domain.errors import InputError
from surveil.domain.reports import part_key
from surveil.formats.tables import streams_in
from tests.formats.tables.reading import GEOGRAPHY, noticed, read, rows

ONE = "location,date,count\nA,2026-03-02,"
BY_SEX = "date,sex,count\n2026-03-02,f,3\n2026-03-02,m,3\n2026-03-02,m,3\n2026-03-02,Total,6\n"


@pytest.mark.parametrize("mark", ["-999999", "<5", "*", "NA", "", "1-4", "#N/A"])
def test_suppressed_and_missing_cells_are_never_numbers(tmp_path, mark):
    table = read(tmp_path, f"{ONE}{mark}\n")
    assert rows(table) == [("A", "2026-03-02", None)]
    assert noticed(table, "as missing")
    assert not table.lists_zeros


@pytest.mark.parametrize(
    ("count", "words"),
    [
        ("-2", "negative.*increment"),
        ("2.5", "not a whole number"),
        ("1.234", r"table\.decimal"),
        ("2e9", "too large"),
        ("inf", "not a number"),
        ("3\nA,2026-03-02,4", "line 3: .*4 here, and 3 on line 2.*`duplicates`"),
    ],
)
def test_impossible_counts_are_refused_with_the_way_out(tmp_path, count, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, f"{ONE}{count}\n")


def test_decimal_commas_are_read_in_measures(tmp_path):
    table = read(tmp_path, "date;count;expected;tests\n2026-03-02;3;1.002,5;12 000\n")
    measures = {name: values.tolist() for name, values in table.reports.measures.items()}
    assert measures == {"denominator": [12000], "expected": [1002.5]}


def test_equal_counts_of_two_strata_are_not_taken_for_a_repeat(tmp_path):
    with pytest.raises(InputError, match=r'differ in "sex".*`strata`'):
        read(tmp_path, BY_SEX)


def test_strata_are_summed_without_their_repeats_and_totals(tmp_path):
    assert rows(read(tmp_path, BY_SEX, duplicates="sum")) == [("all", "2026-03-02", 6)]


def test_named_strata_become_parts(tmp_path):
    table = read(tmp_path, BY_SEX, strata=("Sex",))
    assert table.reports.part.tolist() == [part_key("f"), part_key("m")]


def versions(first, second):
    return "date,reported,count\n" + "".join(
        f"2026-03-{day},2026-04-01,{first}\n2026-03-{day},2026-04-08,{second}\n"
        for day in range(10, 25)
    )


def test_rows_with_different_report_times_are_versions(tmp_path):
    reports = read(tmp_path, versions(5, 6)).reports
    assert (len(reports), reports.part.any()) == (30, False)


def test_increments_given_as_totals_are_refused(tmp_path):
    with pytest.raises(InputError, match="Set `counts` to increment"):
        read(tmp_path, versions(9, 1))


def test_totals_revised_slightly_down_are_only_noticed(tmp_path):
    assert noticed(read(tmp_path, versions(20, 19)), "increments")


def triangle(counts):
    """Return CSV text for a [days, delays] reporting triangle, leaving out negative counts."""
    first = date(2026, 1, 1)
    return "onset_date,report_date,cases\n" + "".join(
        f"{first + timedelta(day)},{first + timedelta(day + delay)},{n}\n"
        for (day, delay), n in np.ndenumerate(counts)
        if n >= 0
    )


@pytest.mark.parametrize("means", [[0.5, 1.5, 2, 1.5, 0.7], [0.3, 1, 2, 2.5, 1.5], [0.5] * 5])
@pytest.mark.parametrize("zero", [0, -1])
def test_increments_that_rise_as_often_as_they_fall_are_refused(tmp_path, means, zero):
    new = np.random.default_rng(1).poisson(means, (200, 5))
    with pytest.raises(InputError, match="Set `counts` to increment"):
        read(tmp_path, triangle(np.where(new, new, zero)))
    assert len(read(tmp_path, triangle(new.cumsum(axis=1))).reports) == new.size


def test_sparse_totals_with_some_discarded_cases_are_read(tmp_path):
    counts = np.array([[1, 0]] * 12 + [[1, 2]] * 20 + [[1, -1]] * 200)
    assert len(read(tmp_path, triangle(counts)).reports) == 264


def test_replaced_rows_are_noticed_however_few(tmp_path):
    assert noticed(read(tmp_path, triangle([[1, 1, 1]])), "set `counts` to increment")
    assert not noticed(read(tmp_path, triangle([[1], [1]])), "increment")


def test_increments_may_be_negative_and_are_parted_by_report_time(tmp_path):
    reports = read(tmp_path, versions(200, -99), counts="increment").reports
    assert reports.count[:2].tolist() == [200, -99]
    assert reports.part.tolist() == [part_key(str(time)) for time in reports.reported_at.tolist()]


def test_increments_need_report_times(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .*no reported_at"):
        read(tmp_path, f"{ONE}1\n", counts="increment")


def test_running_totals_are_noticed_and_passed_through(tmp_path):
    content = "date,count\n" + "".join(f"2026-03-{day},{day}\n" for day in range(10, 25))
    assert noticed(read(tmp_path, content), "cumulative")
    table = read(tmp_path, content, counts="cumulative")
    assert table.reports.count.tolist() == list(range(10, 25))
    assert not noticed(table, "cumulative")


def test_other_streams_are_left_out_unread(tmp_path):
    content = "stream,date,count\nflu,2026-03-02,1\nrsv,never,2\n"
    table = read(tmp_path, content, stream="flu")
    assert rows(table) == [("all", "2026-03-02", 1)]
    assert noticed(table, '"rsv"')
    assert streams_in(tmp_path / "counts.csv") == ("flu", "rsv")
    with pytest.raises(InputError, match="several streams"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"{ONE}1\n", r'counts\.csv, line 2: location "A" is not in locations\.csv'),
        ("date,count\n2026-03-02,1\n", "no location column"),
        ("date,Köln,Bonn\n2026-03-02,1,2\n", '"Bonn" is not in'),
        ("location,date,sick\nKöln,2026-03-02,14\n", '"sick" may be one'),
    ],
)
def test_rows_that_cannot_be_placed_or_counted_are_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content, geography=GEOGRAPHY)


@pytest.mark.parametrize(("header", "named"), [("id", '"id"'), ("", "a column without a header")])
def test_equal_rows_with_their_own_numbers_are_summed_or_named(tmp_path, header, named):
    lines = [f"{header},location,date,count\n", *(f"{i},A,2026-01-05,1\n" for i in (1, 2, 3, 3))]
    assert rows(read(tmp_path, "".join(lines), duplicates="sum")) == [("A", "2026-01-05", 3)]
    with pytest.raises(InputError, match=f"differ in {named}.*`duplicates`"):
        read(tmp_path, "".join(lines))
    stray = read(tmp_path, "".join(lines[:3]))
    assert rows(stray) == [("A", "2026-01-05", 1)]
    assert noticed(stray, f"differ only in {named}")


@pytest.mark.parametrize(
    ("spellings", "kept"),
    [(["1001", "01001", "1001.0", "1001"], "01001"), (["KENT", "Kent", "kent", "Kent"], "Kent")],
)
def test_spellings_of_an_id_are_one_location_without_a_table_of_them(tmp_path, spellings, kept):
    body = "".join(f"{text},2026-W1{week},1\n" for week, text in enumerate(spellings))
    table = read(tmp_path, f"location,date,count\n{body}")
    assert table.reports.location_ids == (kept,)
    assert noticed(table, f'"{spellings[0]}" to "{kept}"')


@pytest.mark.parametrize("header", ["No. of cases", "# of cases", "Reported cases", "Anzahl Fälle"])
def test_the_usual_headers_of_counts_are_known(tmp_path, header):
    table = read(tmp_path, f"id,location,week,{header}\n1,A,2026-W02,7\n2,A,2026-W03,9\n")
    assert table.reports.count.tolist() == [7, 9]


@pytest.mark.parametrize(
    "content",
    [
        "id,week,Measles cases\n1,2026-W02,7\n2,2026-W03,9\n",
        "week,ILI count\n2026-W02,7\n2026-W03,9\n2026-W03,9\n",
        "week,No. of patients\n2026-W02,7\n2026-W03,9\n2026-W04,5*\n",
    ],
)
def test_counts_under_an_unknown_header_are_not_read_as_a_line_list(tmp_path, content):
    with pytest.raises(InputError, match=r"may be one.*`table\.columns\.count`"):
        read(tmp_path, content)
    assert read(tmp_path, content, reports="cases").kind == "cases"


@pytest.mark.parametrize(
    "header", ["id,date,age", "id,date,platelet count", "case_id,date,linked cases"]
)
def test_line_lists_may_hold_other_numbers(tmp_path, header):
    assert read(tmp_path, f"{header}\n7,2026-01-05,34\n9,2026-01-06,5\n").kind == "cases"
