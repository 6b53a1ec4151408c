"""Tests that a snapshot holds exactly what was known at its instant."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.domain.feeds import FeedRules
from surveil.domain.geography import Geography
from surveil.domain.periods import Calendar
from surveil.domain.reports import NO_TIME, Reports
from surveil.domain.timeline import Timeline
from surveil.domain.versions import Versions

DAY, FIRST = Calendar("day"), date(2024, 1, 1).toordinal()
IDS = ("A", "B", "Old")
GEOGRAPHY = Geography(IDS[:2], IDS[:2], aliases={"Old": "B"})
LATER = DAY.end(FIRST + 400)
FEEDS = [("cases", "total"), *(("counts", c) for c in ("total", "cumulative", "increment"))]

# Location, day, part, count, and days of delay.
rows = st.lists(
    st.tuples(*(st.integers(0, most) for most in (2, 5, 2, 30, 4))), min_size=1, max_size=25
)


def versions_of(rows, kind="counts", *, timed=True, ids=IDS):
    location, day, part, count, delay = map(np.array, zip(*rows, strict=True))
    reported = np.array([DAY.end(FIRST + n) for n in day + delay]) + np.arange(len(rows)) - 100
    reports = Reports(
        ids,
        location,
        FIRST + day,
        part,
        (count % 4 > 0) * 1.0 if kind == "cases" else count * 1.0,
        reported if timed else np.full(len(rows), NO_TIME),
        {"category" if kind == "cases" else "denominator": count % 3 * 1.0},
        ("1", "2", "3"),
        kind,
    )
    return Versions.received(reports, LATER)


def seen(versions, counts, last, now, absent="zero"):
    timeline = Timeline(versions, FeedRules(DAY, counts=counts, absent=absent), GEOGRAPHY)
    snapshot = timeline.snapshot(FIRST + last, now)
    total = timeline.total([1], FIRST + last - 2, FIRST + last, now)
    assert total == np.nansum(snapshot.series.counts[-3:, 1])
    assert not (snapshot.series.counts < 0).any()
    return snapshot.series.counts, snapshot.series.exposure, snapshot.cases and vars(snapshot.cases)


@pytest.mark.parametrize(("kind", "counts"), FEEDS)
@given(
    rows, st.integers(0, 5), st.integers(0, 3), st.sampled_from(["zero", "missing"]), st.randoms()
)
def test_a_snapshot_does_not_depend_on_later_reports_or_on_their_order(
    kind, counts, rows, last, lag, absent, random
):
    versions, now = versions_of(rows, kind), DAY.end(FIRST + last + lag)
    known = np.flatnonzero(versions.known_at <= now).tolist() * 2
    random.shuffle(known)
    np.testing.assert_equal(
        seen(versions, counts, last, now, absent),
        seen(
            versions.take(np.array(known, dtype=int)) if known else versions,
            *(counts, last, now, absent),
        ),
    )


@given(rows, st.integers(0, 5))
def test_a_fall_in_history_is_not_known_before_its_period_ends(rows, last):
    versions, now = versions_of(rows, timed=False), DAY.end(FIRST + last)
    known = versions.take(versions.reports.day <= FIRST + last)
    np.testing.assert_equal(
        seen(versions, "cumulative", last, now), seen(known, "cumulative", last, now)
    )


@given(rows)
def test_each_cases_last_report_stands(rows):
    versions = versions_of(rows, "cases")
    reports, expected = versions.reports, np.zeros((6, 2))
    for row in {reports.part[i]: i for i in np.argsort(reports.reported_at)}.values():
        expected[reports.day[row] - FIRST, min(reports.location[row], 1)] += reports.count[row]
    counts = seen(versions, "total", 5, LATER)[0]
    assert np.vstack([np.zeros((6 - len(counts), 2)), counts]).tolist() == expected.tolist()


@given(st.lists(st.integers(0, 9), min_size=5, max_size=5))
def test_a_fall_takes_back_the_latest_cases(totals):
    new = [0]
    for total in totals:
        new.append(max(total - sum(new), 0))
        while sum(new) > total:
            new[max(i for i, n in enumerate(new) if n)] -= 1
    versions = versions_of([(0, day, 0, n, 0) for day, n in enumerate([0, *totals])])
    assert seen(versions, "cumulative", 5, LATER)[0][:, 0].tolist() == new


def unknown_periods(counts, **geography):
    """Counts each location's missing periods, when only periods with cases are reported."""
    ids = tuple(map(str, range(counts.shape[1])))
    rows = [(column, day, 0, n, 0) for (day, column), n in np.ndenumerate(counts) if n]
    versions = versions_of(rows, timed=False, ids=ids)
    timeline = Timeline(versions, FeedRules(DAY), replace(Geography(ids, ids), **geography))
    snapshot = timeline.snapshot(FIRST + len(counts) - 1, LATER)
    return np.isnan(snapshot.series.counts).sum(axis=0).tolist()


def test_locations_that_join_regular_reporters_have_no_past():
    counts = np.full((40, 5), 3)
    counts[:36, 3] = counts[:38, 4] = 0
    assert unknown_periods(counts) == [0, 0, 0, 36, 38]
    assert unknown_periods(counts, population=np.array([9e4, 9e4, 9e4, 9e4, 50]))[3:] == [36, 0]
    assert unknown_periods(counts, since={"4": date(2020, 1, 1)})[3:] == [36, 0]


def test_where_cases_are_rare_a_first_case_follows_zeros_unless_since_says_otherwise():
    counts = np.random.default_rng(1).poisson(0.05, (100, 20))
    counts[0, 0], counts[:, -1], counts[-1, -1] = 1, 0, 12
    assert not any(unknown_periods(counts))
    assert unknown_periods(counts, since={"19": date.fromordinal(FIRST + 99)})[-1] == 99
