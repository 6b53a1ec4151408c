"""Tests that rows of totals are not counted twice."""

import pytest

from surveil.domain.geography import Geography
from tests.formats.tables.reading import noticed, read, rows

CLEAN = [("A", "2026-01-05", 1), ("B", "2026-01-05", 2)]


def by(header, **counts):
    lines = (f"2026-W02,{part},{count}\n" for part, count in counts.items())
    return f"date,{header},count\n" + "".join(lines)


@pytest.mark.parametrize("rules", [{"duplicates": "sum"}, {"strata": ("band",)}])
@pytest.mark.parametrize("total", ["All", "All ages", "ALL AGE GROUPS", "All bands", "Total"])
def test_the_sum_of_the_strata_is_not_added_to_them(tmp_path, rules, total):
    table = read(tmp_path, by("band", young=2, old=3, **{total: 5}), **rules)
    assert table.reports.count.sum() == 5
    assert noticed(table, "totals (line 4)")


@pytest.mark.parametrize("part", ["All other", "All Saints", "Allen", "both"])
def test_parts_that_sound_like_totals_are_summed(tmp_path, part):
    table = read(tmp_path, by("setting", home=2, **{part: 3}), duplicates="sum")
    assert table.reports.count.tolist() == [5]


def test_a_total_without_parts_is_kept_and_two_breakdowns_count_once(tmp_path):
    content = """location,date,age,sex,count
A,2026-W02,young,Both,1
A,2026-W02,old,Both,2
A,2026-W02,All,f,3
A,2026-W02,All,Both,3
B,2026-W02,All,Both,7
"""
    assert read(tmp_path, content, duplicates="sum").reports.count.tolist() == [3, 7]


@pytest.mark.parametrize("total", ["All", "All districts", "Total général", "Gesamtergebnis"])
def test_the_sum_of_the_locations_is_not_one_of_them(tmp_path, total):
    assert rows(read(tmp_path, by("location", A=1, B=2, **{total: 3}))) == CLEAN
    assert rows(read(tmp_path, f"date,A,B,{total}\n2026-W02,1,2,3\n")) == CLEAN


def test_a_location_named_all_stays_if_it_is_listed_or_alone_in_its_stream(tmp_path):
    ids = ("A", "ALL")
    assert (
        len(read(tmp_path, by("location", A=1, ALL=2), geography=Geography(ids, ids)).reports) == 2
    )
    content = "stream,location,date,count\nflu,all,2026-W02,3\nrsv,A,2026-W02,1\n"
    assert rows(read(tmp_path, content, stream="flu")) == [("all", "2026-01-05", 3)]
