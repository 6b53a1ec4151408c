"""Tests realistic feeds, from a file or a message through the store to the snapshot."""

import gzip
import logging
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from surveil.detection.analysis import analyse
from surveil.domain.errors import InputError
from surveil.formats.tables import limits
from surveil.ingest import folder
from surveil.ingest.messages import read_records
from tests.ingest.feeding import LOCATIONS, NOW, ROUTES, Feed, records

by_every_route = pytest.mark.parametrize("route", ROUTES)


def series(*counts, location="Kent", first=1):
    """Rows for the weeks of 2024 from ``first`` on."""
    return "".join(
        f"{location},2024-W{week:02},{count}\n"
        for week, count in enumerate(counts, first)
        if count is not None
    )


HEADER = "location,date,count\n"


@by_every_route
def test_week_53_is_neither_a_phantom_nor_lost(tmp_path, route):
    feed = Feed(tmp_path)
    feed.table("date,count\n2020-W52,1\n2020-W53,2\n2021-W01,3\n", route)
    assert feed.counts("2021-01-04") == [1, 2, 3]
    assert "2023-W53 does not exist" in feed.messages({"date": "2023-W53", "count": 1})[0]
    assert "2023-W53 does not exist" in feed.table("date,count\n2023-W53,1\n", name="b.csv")[0]


def test_mmwr_and_iso_weeks_differ(tmp_path):
    for period, first_day in (("week", "2018-12-31"), ("mmwr-week", "2018-12-30")):
        feed = Feed(tmp_path / period, period=period)
        feed.messages({"date": "2019-W01", "count": 1}, {"date": first_day, "count": 2})
        assert feed.counts(first_day) == [2]


@by_every_route
def test_a_date_that_is_the_weeks_last_day_lands_in_that_week(tmp_path, route):
    feed = Feed(tmp_path, period="mmwr-week", dates="end")
    feed.table("date,count\n2024-01-06,4\n2024-01-13,5\n", route)
    assert feed.counts("2024-01-07") == [4, 5]
    assert "`dates`" in feed.messages({"date": "2024-01-14", "count": 1})[0]


@by_every_route
def test_a_week_ending_header_places_its_file_unless_dates_is_set(tmp_path, route):
    feed = Feed(tmp_path)
    feed.table("Week ending,count\n2024-01-07,4\n2024-01-14,5\n", route)
    assert feed.counts("2024-01-08") == [4, 5]


def test_an_id_that_went_through_a_spreadsheet_is_matched_with_a_notice(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    feed = Feed(tmp_path, LOCATIONS)
    feed.table(HEADER + series(1, location="1001.0") + series(2, location="KENT"))
    assert 'matched location "1001.0" to "01001"' in caplog.text
    later = [{"location": each, "date": "2024-W02", "count": 3} for each in (1002, 1001.0, "kent")]
    assert feed.messages(*later, *later) == []
    assert caplog.text.count('matched location "1002" to "01002"') == 1
    assert feed.counts("2024-W02") == [[1, 3], [0, 3], [2, 3]]


@pytest.mark.parametrize(("ids", "given"), [("01001\n001001", "1001"), ("ab\nAB", "Ab")])
def test_an_id_that_fits_two_locations_is_refused_by_name(tmp_path, ids, given):
    (cause,) = Feed(tmp_path, f"location\n{ids}\n").messages(
        {"location": given, "date": "2024-W01", "count": 1}
    )
    assert all(f'"{text}"' in cause for text in (given, *ids.split()))


@by_every_route
def test_merged_districts_add_up_under_their_new_id(tmp_path, route):
    feed = Feed(tmp_path, "location,aliases\nNew,A|B\n")
    rows = series(1, 2, location="A") + series(10, 20, location="B")
    feed.table(HEADER + rows + series(33, location="New", first=3), route)
    assert feed.counts("2024-W03") == [11, 22, 33]


@pytest.mark.parametrize(("aliases", "counts"), [("Old", [5, 7, 8]), ("Old|New", [5, 13, 8])])
def test_a_renamed_district_revises_its_old_counts_unless_it_absorbed_them(
    tmp_path, aliases, counts
):
    feed = Feed(tmp_path, f"location,aliases\nNew,{aliases}\n")
    feed.table(HEADER + series(5, 6, location="Old"))
    feed.table(HEADER + series(7, 8, location="New", first=2), "import")
    assert feed.counts("2024-W03") == counts


@by_every_route
def test_cumulative_totals_that_fall_revise_the_past_and_give_no_negative_count(tmp_path, route):
    feed = Feed(tmp_path, counts="cumulative")
    feed.table(HEADER + series(0, 10, 15, 16, 12, None, 20), route)
    assert feed.counts("2024-W07") == [0, 10, 2, 0, 0, 0, 8]
    before_the_fall = feed.stream.calendar.parse_instant("2024-01-30")
    assert feed.counts("2024-W04", before_the_fall) == [0, 10, 5, 1]


@pytest.mark.parametrize(
    ("totals", "counts"),
    [
        ((500, 503), [None, 3]),
        ((0, 4, "NA", 9, 11), [0, 4, None, None, 2]),
        ((0, 100, 10, 105, 107), [0, 100, None, None, 2]),
        ((0, 100, 105, 0), [0, 100, 5, None]),
        ((0, 100, 300, 110), [0, 100, 10, 0]),
    ],
    ids=["first", "suppressed", "slip", "newest slip", "spike taken back"],
)
def test_a_rise_over_an_unknown_time_is_missing(tmp_path, totals, counts):
    feed = Feed(tmp_path, counts="cumulative")
    feed.table(HEADER + series(*totals))
    assert feed.counts(f"2024-W{len(totals):02}") == counts


@pytest.mark.parametrize("heir", [(None, None, 53, 55), (None, None, 3, 5)])
def test_a_running_total_carries_over_to_the_merged_district(tmp_path, heir):
    feed = Feed(tmp_path, "location,aliases\nNew,A|B\n", counts="cumulative")
    rows = series(0, 30, location="A") + series(0, 20, location="B")
    feed.table(HEADER + rows + series(*heir, location="New"))
    assert feed.counts("2024-W04") == [0, 50, 3, 2]


def test_totals_for_the_year_to_date_start_again(tmp_path):
    table = "date,count\n2023-W51,90\n2023-W52,95\n2024-W01,4\n2024-W02,7\n"
    assert "year-to-date" in Feed(tmp_path / "a", counts="cumulative").table(table)[0]
    feed = Feed(tmp_path / "b", counts="year-to-date")
    feed.table(table)
    assert feed.counts("2024-W02") == [None, 5, 4, 3]


def test_plain_counts_are_not_taken_as_running_totals(tmp_path):
    (cause,) = Feed(tmp_path, counts="cumulative").table(HEADER + series(*[5, 3] * 10))
    assert "Set `counts` to total" in cause


def test_a_replayed_increment_counts_once_by_whichever_route(tmp_path):
    feed = Feed(tmp_path, counts="increment")
    rows = [("2024-01-09", 4), ("2024-01-10T08:00:00Z", 3), ("2024-01-11", -2)]
    table = "date,reported_at,count\n" + "".join(f"2024-W01,{at},{n}\n" for at, n in rows)
    for route in ROUTES:
        feed.table(table, route)
    feed.messages(*({"date": "2024-W01", "reported_at": at, "count": n} for at, n in rows * 2))
    assert feed.counts("2024-W01") == [5]
    assert feed.counts("2024-W01", feed.stream.calendar.parse_instant("2024-01-10")) == [7]
    assert "reported_at" in feed.messages({"date": "2024-W01", "count": 1})[0]
    feed.messages({"date": "2024-W01", "reported_at": "2024-01-12", "count": -9})
    assert feed.counts("2024-W01") == [0]


@by_every_route
def test_the_same_row_twice_changes_nothing(tmp_path, route):
    feed = Feed(tmp_path)
    for name in ("a.csv", "b.csv"):
        feed.table(HEADER + series(5) * 2, route, name)
    assert feed.counts("2024-W01") == [5]


def test_two_counts_for_one_cell_are_named_or_summed_on_request(tmp_path):
    table = HEADER + series(5) + series(6)
    assert "6 here, and 5 on line 2" in Feed(tmp_path / "a").table(table)[0]
    feed = Feed(tmp_path / "b", duplicates="sum")
    feed.table(table)
    assert feed.counts("2024-W01") == [11]


@by_every_route
def test_strata_add_up_and_each_is_revised_alone(tmp_path, route):
    feed = Feed(tmp_path, strata=["sex", "age"])
    rows = "2024-W01,5,F,1\n2024-W01,5,M,2\n2024-W01,6,F,4\n2024-W01,all,F,5\n"
    feed.table("date,Age,Sex,count\n" + rows, route)
    assert feed.counts("2024-W01") == [7]
    cell = {"date": "2024-W01", "count": 10, "reported_at": "2024-06-02"}
    if route == "import":  # which is stamped by the real clock
        return
    causes = feed.messages(
        cell | {"age": 5, "sex": "m"}, cell | {"age": 5}, cell | {"age": 5, "sex": "Total"}
    )
    assert feed.counts("2024-W01") == [15]
    assert "sex, which is missing" in causes[0]
    assert "twice" in causes[1]


def test_strata_cannot_change_under_stored_reports(tmp_path):
    feed = Feed(tmp_path, duplicates="sum")
    table = "date,age,count\n2024-W01,5,1\n2024-W01,6,2\n"
    feed.table(table)
    feed.configure(strata=["age"])
    with pytest.raises(InputError, match=r"`strata` \[\], not \[age\]"):
        feed.table(table, "import")


def test_suppressed_and_missing_cells_are_never_a_number_and_never_zero(tmp_path):
    marks = [-999999, "<5", "*", "NA", ""]
    for route in ROUTES:
        feed = Feed(tmp_path / route)
        feed.table(HEADER + series(1, *marks), route)
        assert feed.counts("2024-W07") == [1, *[None] * 5, 0]
    feed = Feed(tmp_path)
    cells = enumerate(["1", *marks, None], 1)
    assert feed.messages(*({"date": f"2024-W0{week}", "count": n} for week, n in cells)) == []
    assert feed.counts("2024-W07") == [1, *[None] * 6]


@by_every_route
def test_daily_reports_add_up_in_a_weekly_stream(tmp_path, route):
    feed = Feed(tmp_path, dates="day")
    feed.table("date,count\n2024-01-01,1\n2024-01-07,2\n2024-01-08,4\n", route)
    feed.table("date,count\n2024-01-07,3\n", route, "revised.csv")
    assert feed.counts("2024-W02") == [4, 4]


def test_daily_running_totals_make_weeks(tmp_path):
    feed = Feed(tmp_path, dates="day", counts="cumulative", absent="missing")
    feed.table("date,count\n2024-01-05,3\n2024-01-12,9\n2024-01-08,5\n2024-01-19,10\n")
    assert feed.counts("2024-W03") == [None, 6, 1]


@pytest.mark.parametrize(("day", "cause"), [("2031-01-06", "future"), ("1900-01-01", "before")])
def test_a_date_in_the_future_or_in_1900_is_refused_with_the_cause(tmp_path, day, cause):
    feed = Feed(tmp_path)
    assert cause in feed.table(f"date,count\n2024-01-01,1\n{day},1\n")[0]
    assert cause in feed.messages({"date": day, "count": 1})[0]
    assert cause in feed.messages({"date": "2024-01-01", "count": 1, "reported_at": day})[0]


def test_a_tombstone_is_neither_a_report_nor_a_reject(tmp_path):
    feed = Feed(tmp_path)
    assert feed.messages({"date": "2024-W01", "count": 3}, None) == []
    assert feed.counts("2024-W01") == [3]


def test_a_half_written_file_is_not_consumed(tmp_path, monkeypatch):
    feed, whole = Feed(tmp_path), HEADER + series(10, 25)
    feed.table(whole[:-2], name="a.csv.part")
    read_reports = folder.read_reports

    def read_while_the_writer_goes_on(path, *arguments, **options):
        table = read_reports(path, *arguments, **options)
        path.write_text(whole)
        return table

    with monkeypatch.context() as patch:
        patch.setattr(folder, "read_reports", read_while_the_writer_goes_on)
        feed.table(whole[:-2])
    assert "unfinished" in feed.table(gzip.compress(whole.encode())[:-4])[0]
    feed.table(whole)
    assert feed.versions().reports.count.tolist() == [10, 25]


def test_a_file_is_read_only_once_it_has_stopped_changing(tmp_path, monkeypatch):
    feed, moments = Feed(tmp_path), iter([0, 4, 8, 9])
    source = folder.FolderSource(
        feed.settings.folder.model_copy(update={"settle": 5}), feed.streams
    )
    monkeypatch.setattr(folder, "time", type("Clock", (), {"monotonic": moments.__next__}))
    taken = []
    for text in (series(1), series(1, 2), None, None):
        if text:
            (tmp_path / "drop" / "a.csv").write_text(HEADER + text)
        taken.append(len(source.poll({}, 1 << 51).deliveries))
    assert taken == [0, 0, 0, 1]


@pytest.mark.parametrize("weeks", [1, 3])
def test_a_location_that_is_added_is_not_a_cluster_for_want_of_history(tmp_path, weeks):
    counts = np.random.default_rng(weeks).poisson([4, 4, 4, 4, 30], (52, 5))
    counts[:-weeks, 4] = 0
    rows = (f"{i},2023-W{week + 1:02},{n}\n" for (week, i), n in np.ndenumerate(counts) if n)
    table = HEADER + "".join(rows)
    alerts = []
    for since in ("", "2020-01-01"):
        places = "location,x,y,since\n" + "".join(f"{i},{i},0,{since}\n" for i in range(5))
        feed = Feed(tmp_path / f"since{since}", places)
        feed.table(table)
        now = feed.stream.calendar.parse_instant("2024-01-01")
        timeline = feed.stream.timeline(feed.versions())
        results = analyse(feed.stream, timeline, feed.stream.due_period(now), now, []).results
        assert all(result.status == "ok" for result in results)
        alerts.append(any(finding.alert for result in results for finding in result.findings))
    assert alerts == [False, True]


@pytest.mark.parametrize(
    ("name", "streams"),
    [
        ("t/2024/s.csv", ["t"]),
        ("s.csv.gz", ["s"]),
        ("t_2024-01-09.csv", ["t"]),
        ("t_b_2024.csv", []),
        ("other/a.csv", []),
    ],
)
def test_a_dropped_files_place_or_name_gives_its_stream(tmp_path, name, streams):
    feed, path = Feed(tmp_path), tmp_path / "drop" / name
    path.parent.mkdir(parents=True)
    path.write_text(f"```\n{HEADER}{series(1, 2)}```\n")
    other = replace(feed.stream, settings=feed.stream.settings.model_copy(update={"name": "t"}))
    batch = folder.FolderSource(feed.settings.folder, feed.streams | {"t": other}).poll({}, NOW)
    assert [group.stream for group in batch.deliveries] == streams
    assert len(batch.rejects) == (not streams)


def test_messages_past_the_limits_on_locations_and_categories_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOCATIONS", 2)
    monkeypatch.setattr(limits, "MAX_CATEGORIES", 2)
    feed = Feed(tmp_path)
    cases = [
        {"case_id": place + kind, "date": "2024-01-02", "location": place, "category": kind}
        for place, kind in ("Ap", "Bq", "Cp", "Ar", "Bp")
    ]
    causes = feed.messages(*cases[:1]) + feed.messages(*cases[1:])
    assert ["2 locations" in causes[0], "2 categories" in causes[1]] == [True, True]
    assert feed.counts("2024-W01") == [3]


def test_a_refusal_of_the_locations_advises_their_own_key(tmp_path):
    places = "Key,x,y\nA,1,2\n"
    with pytest.raises(InputError, match=r"`table\.locations\.columns`"):
        Feed(tmp_path, places)
    feed = Feed(tmp_path, places, table={"locations": {"columns": {"location": "Key"}}})
    assert feed.stream.geography.ids == ("A",)


def test_the_counts_setting_chooses_between_new_cases_and_running_totals(tmp_path):
    table = "date,cumulative cases,new cases\n2024-W01,0,0\n2024-W02,3,3\n2024-W03,7,4\n"
    for counts in ("total", "cumulative"):
        feed = Feed(tmp_path / counts, counts=counts)
        feed.table(table)
        assert feed.counts("2024-W03") == [0, 3, 4]
    assert "`counts` to cumulative" in Feed(tmp_path).table("date,Cumulative\n2024-W01,3\n")[0]


def test_a_file_that_is_touched_or_archived_undoes_no_later_correction(tmp_path):
    feed, drop = Feed(tmp_path), tmp_path / "drop"
    feed.table("date,count\n2024-W01,200\n", name="s_2024-01-08.csv")
    feed.table("date,count\n2024-W01,22\n", name="s_2024-01-09.csv")
    os.utime(drop / "s_2024-01-08.csv", (5, 5))
    feed.poll()
    (drop / "archive").mkdir()
    (drop / "s_2024-01-08.csv").rename(drop / "archive" / "s_2024-01-08.csv")
    assert feed.poll() == []
    assert feed.counts("2024-W01") == [22]
    feed.table("date,count\n2024-W01,200\n", name="s_2024-01-10.csv")
    assert feed.counts("2024-W01") == [200]


def test_a_file_that_is_read_late_leaves_the_messages_that_came_after_it(tmp_path):
    feed = Feed(tmp_path)
    feed.messages(*[{"date": "2024-W01", "count": 11}] * 2)
    (tmp_path / "s.csv").write_text("date,count\n2024-W01,100\n2024-W02,5\n")
    settings = feed.settings.folder.model_copy(update={"path": tmp_path})
    batch = folder.FolderSource(settings, feed.streams).read("s.csv", tmp_path / "s.csv", NOW)
    an_hour_ago = NOW - 3600 * 10**6
    batch.deliveries = [replace(each, dropped_at=an_hour_ago) for each in batch.deliveries]
    feed.keep(batch)
    assert feed.counts("2024-W02") == [11, 5]


def test_imported_history_replaces_what_is_stored_and_gives_way_to_later_reports(tmp_path):
    feed = Feed(tmp_path)
    feed.table("date,count\n2024-W01,1\n2024-W02,2\n", "import")
    feed.messages(
        {"date": "2024-W01", "count": 10, "reported_at": "2024-01-16"},
        {"date": "2024-W02", "count": 20, "reported_at": "2024-01-10"},
    )
    assert feed.counts("2024-W02") == [10, 2]
    feed.table("date,count\n2024-W01,7\n", "import")
    assert feed.counts("2024-W02") == [7, 2]


def test_a_later_import_under_a_new_id_restates_the_former_ids(tmp_path):
    feed = Feed(tmp_path, "location,aliases\nNew,Old\n")
    feed.table(HEADER + series(5, 6, location="Old"), "import")
    feed.table(HEADER + series(5, 7, location="New"), "import")
    assert feed.counts("2024-W02") == [5, 7]


def test_a_whole_week_is_not_added_to_its_days(tmp_path):
    (cause,) = Feed(tmp_path, dates="day").messages({"date": "2024-W01", "count": 10})
    assert "names a whole week" in cause


def test_history_stamped_with_its_export_time_gets_a_notice(tmp_path, capsys):
    rows = "".join(f"2023-W{week:02},3,2024-01-05T06:00Z\n" for week in range(1, 40))
    Feed(tmp_path).table("date,count,reported_at\n" + rows, "import")
    assert "the time of the export" in capsys.readouterr().err


def test_a_record_stamped_in_the_future_outranks_no_later_correction(tmp_path):
    feed = Feed(tmp_path)
    ahead, later = records([{"date": "2024-W01", "count": n} for n in (5, 40)])
    ahead.timestamp += 10**12
    later.timestamp = NOW // 1000 + 1
    feed.keep(read_records([ahead, later], feed.streams, {}, NOW))
    assert feed.counts("2024-W01") == [40]
    feed.table("date,count\n2024-W01,41\n")
    assert feed.counts("2024-W01") == [41]


def test_a_repeat_under_a_former_id_does_not_count_beside_the_new_id(tmp_path):
    feed = Feed(tmp_path, "location,aliases\nNew,Old\n")
    old, new = ({"location": each, "date": "2024-W01", "count": 10} for each in ("Old", "New"))
    feed.messages(old, new, old)
    assert feed.counts("2024-W01") == [10]


def test_days_and_whole_periods_cannot_follow_each_other_in_one_stream(tmp_path):
    feed = Feed(tmp_path, dates="day")
    feed.messages({"date": "2024-01-02", "count": 1})
    feed.configure(dates="start")
    with pytest.raises(InputError, match="`dates` that name days, not periods"):
        feed.messages({"date": "2024-01-01", "count": 7})


@pytest.mark.parametrize("stray", ["2014-01-06", "2021-01-04"])
def test_a_stray_old_date_does_not_begin_the_history(tmp_path, stray):
    feed = Feed(tmp_path)
    feed.table("date,count\n" + "".join(f"2023-W{week:02},20\n" for week in range(1, 53)))
    feed.messages({"date": stray, "count": 1})
    assert feed.counts("2023-W52") == [20] * 52


def test_a_rare_diseases_long_silence_stays_its_history_during_an_outbreak(tmp_path):
    feed = Feed(tmp_path)
    feed.table("date,count\n2022-W01,1\n" + "".join(f"2024-W{w:02},20\n" for w in range(1, 15)))
    assert len(feed.counts("2024-W14")) == 104 + 14


def test_a_running_total_from_before_the_snapshot_is_where_the_next_rise_starts(tmp_path):
    feed = Feed(tmp_path, counts="cumulative")
    feed.table("date,count\n2010-W01,0\n2010-W02,60\n2024-W01,61\n")
    assert feed.counts("2024-W01")[-2:] == [0, 1]


def test_refused_categories_use_up_none_of_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CATEGORIES", 2)
    feed = Feed(tmp_path)
    cases = [{"case_id": name, "date": "2024-01-03", "category": name} for name in "abc"]
    assert [len(feed.messages(*cases)) for _ in range(2)] == [1, 1]


def test_a_report_time_that_is_not_text_is_refused(tmp_path):
    body = b'{"stream": "s", "date": "2024-W01", "count": 1, "reported_at": %b}'
    (cause,) = Feed(tmp_path).messages(body % (b"[" * 1010 + b"]" * 1010))
    assert "reported_at is not text" in cause


def test_a_file_that_is_put_back_over_a_bad_one_counts_again(tmp_path):
    feed, drop = Feed(tmp_path), tmp_path / "drop"
    feed.table("date,count\n2024-W01,5\n", name="a.csv")
    shutil.copy2(drop / "a.csv", drop / "a.bak.csv")
    feed.poll()
    feed.table("date,count\n2024-W01,500\n", name="a.csv")
    (drop / "a.bak.csv").rename(drop / "a.csv")
    feed.poll()
    assert feed.counts("2024-W01") == [5]


def test_a_file_that_the_store_refused_is_refused_again_when_touched(tmp_path):
    feed = Feed(tmp_path)
    feed.messages({"date": "2024-W01", "count": 1})
    assert feed.table("case_id,date\nA,2024-01-02\n")
    os.utime(tmp_path / "drop" / "table.csv", (5, 5))
    assert feed.poll()


def test_without_a_table_of_locations_another_spelling_revises_and_does_not_add(tmp_path):
    feed = Feed(tmp_path)
    feed.table("location,date,count\n01001,2024-W01,5\n01002,2024-W01,1\n")
    feed.table("location,date,count\n1001.0,2024-W01,6\n", name="later.csv")
    assert feed.counts("2024-W01") == [7]
