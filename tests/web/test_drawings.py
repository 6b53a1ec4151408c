import re
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.periods import Calendar
from surveil.web import wording
from surveil.web.charts import draw_chart
from surveil.web.maps import HEIGHT, WIDTH, draw_map
from surveil.web.models import Member, Nowcast, Point


def points_of(period, counts, first=date(2024, 1, 1), **more):
    calendar = Calendar.named(period)
    return [
        Point(start=calendar.first_day(p), end=calendar.last_day(p), observed=n, expected=n, **more)
        for p, n in enumerate(counts, calendar.period_of(first))
    ]


def geography_of(coordinates, spherical=True, **more):
    ids = tuple(map(str, range(len(coordinates))))
    return Geography(ids, ids, np.array(coordinates, dtype=float), spherical, **more)


def members_of(*columns):
    return [Member(location=str(c), name=str(c), observed=9, expected=2) for c in columns]


@settings(max_examples=25)
@given(
    st.sampled_from(["day", "week", "month", "year"]),
    st.lists(st.none() | st.integers(0, 10**8), min_size=1, max_size=200),
    st.dates(date(1950, 1, 1), date(2100, 1, 1)),
)
def test_any_series_fits_its_chart(period, counts, first):
    chart = draw_chart(points_of(period, counts, first))
    assert all(0 <= chart.plot.y(bar.cases) <= 100 for bar in chart.bars)
    dates = re.findall(r">([^<]+)</text>", chart.plot.date_axis())
    assert 1 <= len(set(dates)) == len(dates) <= 9
    assert 3 <= len(chart.plot.ticks) <= 7


def test_bars_are_to_scale_and_the_line_breaks_at_a_gap():
    chart = draw_chart(points_of("week", [10, 20, None, 40]), (date(2024, 1, 8), date(2024, 1, 21)))
    assert [chart.plot.y(bar.cases) for bar in chart.bars] == [75, 50, 100, 0]
    assert chart.plot.ticks[40] == "40"
    assert chart.plot.span(*chart.window) == (25, 75)
    assert chart.line.count("M") == 2


def test_late_reports_and_the_nowcast_are_drawn():
    nowcast = Nowcast(lower=50, estimate=60, upper=100)
    chart = draw_chart(points_of("day", [40], observed_at_scan=30, nowcast=nowcast))
    (bar,) = chart.bars
    assert (bar.cases, bar.late, chart.plot.y(nowcast.upper)) == (40, 10, 0)


def test_alerts_that_overlap_get_lanes_of_their_own():
    days = [(0, 20), (10, 30), (70, 80), (200, 210)]
    spans = [tuple(date(2024, 1, 1) + timedelta(n) for n in span) for span in days]
    marks = draw_chart(points_of("day", [1] * 100), spans=spans).marks
    assert [(m.number, m.left, m.right, m.lane) for m in marks] == [
        (1, 0, 21, 0),
        (2, 10, 31, 1),
        (3, 70, 81, 0),
    ]


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.floats(-80, 80), st.floats(-80, 80)).map(lambda p: np.round(p, 3)),
        min_size=2,
        max_size=60,
    ),
    st.integers(1, 60),
    st.booleans(),
)
def test_every_location_of_an_alert_is_on_its_map(coordinates, size, spherical):
    members = members_of(*range(min(size, len(coordinates))))
    spots = draw_map(geography_of(coordinates, spherical), members).spots
    assert len(spots) == len(members)
    assert all(0 <= spot.x <= WIDTH and 0 <= spot.y <= HEIGHT for spot in spots)


def test_north_is_up_and_the_scale_is_true_across_the_date_line():
    drawn = draw_map(geography_of([(60, 179), (60, -179), (60.5, 179)]), members_of(0, 1, 2))
    west, east, north = drawn.spots
    assert north.y < west.y
    length, label = drawn.scale.length, drawn.scale.text
    assert (east.x - west.x) / length * float(label.split()[0]) == pytest.approx(111, rel=0.02)


def test_a_small_cluster_is_shown_close_up_with_the_region_in_an_inset():
    grid = geography_of([(40 + y / 5, x / 5) for y in range(50) for x in range(50)])
    drawn = draw_map(grid, members_of(1275, 1276), earlier=["1275", "1277"])
    assert 20 < drawn.dots.count("M") < 200
    assert drawn.inset
    assert len(drawn.earlier) == 1
    assert [spot.shade for spot in drawn.spots] == [3, 3]


def test_shapes_are_drawn_where_there_are_any_and_points_elsewhere():
    angles = np.linspace(0, 2 * np.pi, 20_000)
    ring = 0.4 * np.column_stack([np.cos(angles), np.sin(angles)])
    outlines = ((ring + np.array([7, 50]),), (ring + np.array([8, 50]),), ())
    geography = geography_of([(50, 7), (50, 8), (50, 9)], outlines=outlines)
    shaped, bare = draw_map(geography, members_of(0, 2)).spots
    assert (bool(shaped.outline), bare.outline) == (True, "")
    assert len(re.findall(r"\d+", shaped.outline)) < 2000


def test_there_is_no_map_without_places():
    assert (
        draw_map(SINGLE_SERIES, [Member(location="all", name="", observed=1, expected=1)]) is None
    )
    assert draw_map(Geography(("0", "1"), ("a", "b")), members_of(0)) is None


def test_a_span_of_days_repeats_neither_month_nor_year():
    assert wording.days("2026-03-02", "2026-03-02") == "2 Mar 2026"
    assert wording.days("2026-03-02", "2026-03-08") == "2 to 8 Mar 2026"
    assert wording.days("2026-02-02", "2026-03-02") == "2 Feb to 2 Mar 2026"
    assert wording.days("2025-03-02", "2026-03-02") == "2 Mar 2025 to 2 Mar 2026"
