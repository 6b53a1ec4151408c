"""Tests what retention deletes and what it keeps."""

from surveil.domain.periods import SECOND
from surveil.ingest.retention import prune
from surveil.store import rejects, reports
from tests.ingest.feeding import NOW, Feed

DAY = 86_400


def pruned(feed, now=NOW):
    """The reports deleted so far, and the rejects that are left."""
    with feed.store() as store:
        prune(store, feed.streams, 30 * DAY, now)
        with store.reading() as connection:
            left = rejects.waiting_rejects(connection)
            return reports.stream_row(connection, "s").pruned, len(left)


def test_old_reports_and_rejects_go_only_when_the_settings_say(tmp_path):
    feed = Feed(tmp_path)
    feed.table("date,count\n2010-01-04,1\n2023-05-22,2\n2023-05-29,3\n")
    feed.messages(b"junk")
    assert pruned(feed) == (0, 1)
    feed.configure(retention_years=1)
    assert pruned(feed) == (2, 1)
    feed.table("date,count\n2010-01-04,1\n2023-06-05,4\n")
    assert feed.counts("2023-06-05") == [3, 4]
    assert pruned(feed, NOW + 31 * DAY * SECOND) == (4, 0)


def test_retention_brings_back_no_corrected_or_withdrawn_case(tmp_path):
    feed = Feed(tmp_path, retention_years=1)
    days = [("moved", 2024), ("moved", 2020), ("gone", 2020), ("gone", 2024), ("old", 2020)]
    feed.messages(*({"case_id": case, "date": f"{year}-01-03"} for case, year in days))
    feed.messages(*({"case_id": case, "withdrawn": True} for case in ("gone", "late")))
    assert pruned(feed) == (1, 0)
    feed.messages({"case_id": "late", "date": "2024-01-03", "reported_at": "2024-01-04"})
    assert feed.counts("2024-01-03")[-1] == 0


def test_a_running_total_that_has_not_changed_for_long_is_not_forgotten(tmp_path):
    feed = Feed(tmp_path, counts="cumulative", retention_years=1)
    totals = {"2020-W01": 50, "2020-W09": 60, "2024-W01": 61}
    feed.messages(*({"date": week, "count": total} for week, total in totals.items()))
    pruned(feed)
    assert feed.versions().reports.count.tolist() == [60, 61]
    assert feed.counts("2024-W01")[-2:] == [0, 1]
