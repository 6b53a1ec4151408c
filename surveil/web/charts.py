"""Prepares a page's chart of counts: its bars, its expected line and its markers of alerts.

``surveil.charts`` does the drawing, and ``templates/drawings.html`` stacks the parts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from surveil.charts.plot import FULL_SIZE
from surveil.charts.time_chart import TimeChart
from surveil.web.models import Point

_MOST_LANES = 5
"""The most rows of markers under a chart. An alert that fits in no row gets no marker."""
_MARKER_WIDTH = 7.0
"""The room between two markers in one row, in per cent of the chart's width."""


@dataclass(frozen=True)
class Bar:
    """A bar shows the count of period number ``index``.

    ``cases`` is the bar's height, and ``late`` is how many of those cases the period's scan did
    not see. ``stressed`` is true if the period overlaps the alert's window.
    """

    point: Point
    index: int
    cases: float
    late: float
    stressed: bool


@dataclass(frozen=True)
class Marker:
    """A marker shows the days of the ``number``-th alert, from 1, in a row under the chart."""

    number: int
    first: date
    last: date
    left: float
    right: float
    lane: int


@dataclass(frozen=True)
class Chart:
    """A chart holds all that the template needs. Positions are in per cent.

    ``line`` is the path data of the expected counts. ``window`` is the first and the last day of
    the stressed bars. ``lanes`` is the number of rows of markers.
    """

    plot: TimeChart
    bars: list[Bar]
    line: str
    window: tuple[date, date] | None
    marks: list[Marker]
    lanes: int


def draw_chart(
    points: Sequence[Point],
    window: tuple[date, date] | None = None,
    spans: Sequence[tuple[date, date]] = (),
    rounded_to: int | None = None,
) -> Chart | None:
    """Returns the chart of these consecutive periods, or None if there are no periods.

    ``window`` is the days to stress. ``spans`` has the days of each alert to mark, and the earlier
    spans get a row first. A count that the small-count rule hides gets a bar as high as
    ``rounded_to``, whatever the count is.
    """
    if not points:
        return None
    highest = max(
        max(p.observed or 0, p.expected or 0, p.nowcast.upper if p.nowcast else 0) for p in points
    )
    starts = [point.start for point in points]
    plot = TimeChart(FULL_SIZE, starts, points[-1].end, max(highest, rounded_to or 0))
    bars = [
        Bar(
            point,
            index,
            cases=(rounded_to if point.hidden else point.observed) or 0,
            late=_late_cases(point),
            stressed=window is not None and window[0] <= point.end and point.start <= window[1],
        )
        for index, point in enumerate(points)
    ]
    stressed = [bar.point for bar in bars if bar.stressed]
    marks = _markers(plot, points, spans)
    return Chart(
        plot,
        bars,
        line=plot.curve([point.expected for point in points]),
        window=(stressed[0].start, stressed[-1].end) if stressed else None,
        marks=marks,
        lanes=max((mark.lane + 1 for mark in marks), default=0),
    )


def _late_cases(point: Point) -> float:
    if point.observed is None or point.observed_at_scan is None:
        return 0
    return max(point.observed - point.observed_at_scan, 0)


def _markers(
    plot: TimeChart, points: Sequence[Point], spans: Sequence[tuple[date, date]]
) -> list[Marker]:
    """Puts each span that overlaps the chart into the first row that has room."""
    marks: list[Marker] = []
    for number, (first, last) in enumerate(spans, 1):
        if last < points[0].start or first > points[-1].end:
            continue
        left, right = (round(x, 2) for x in plot.span(first, last))
        taken = {
            mark.lane
            for mark in marks
            if left < mark.right + _MARKER_WIDTH and mark.left < right + _MARKER_WIDTH
        }
        free = set(range(_MOST_LANES)) - taken
        if free:
            marks.append(Marker(number, first, last, left, right, min(free)))
    return marks
