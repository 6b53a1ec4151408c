"""Counts over time: the geometry of a chart, in per cent of its width and height.

Nothing is scaled but positions, so that text keeps its size on any screen.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from surveil.charts.axes import Scale, date_ticks, round_ticks
from surveil.web.models import Nowcast, Point

_MOST_LANES = 5
_MARKER_WIDTH = 7.0


@dataclass(frozen=True)
class Bar:
    """late: the part of the height that the period's scan did not see.

    nowcast: the lower end, the estimate and the upper end, as distances from the top.
    """

    point: Point
    x: float
    height: float
    late: float
    nowcast: tuple[float, ...] | None
    stressed: bool


@dataclass(frozen=True)
class HistoricalCluster:
    """The days of the ``number``-th span, drawn in one of the lanes under the chart."""

    number: int
    x: float
    end: float
    lane: int


@dataclass(frozen=True)
class Chart:
    """``line`` is an SVG path. ``window`` is the left edge and the width of the stressed bars."""

    bars: list[Bar]
    step: float
    line: str
    levels: list[tuple[float, str]]
    dates: list[tuple[float, str]]
    window: tuple[float, float] | None
    marks: list[HistoricalCluster]
    lanes: int


def draw_chart(
    points: Sequence[Point],
    window: tuple[date, date] | None = None,
    spans: Sequence[tuple[date, date]] = (),
    rounded_to: int | None = None,
) -> Chart | None:
    """``points`` are consecutive periods. The earlier ``spans`` are the surer of a lane.

    A hidden count gets a bar as high as ``rounded_to``, whatever it is.
    """
    if not points:
        return None
    highest = max(
        max(p.observed or 0, p.expected or 0, p.nowcast.upper if p.nowcast else 0) for p in points
    )
    highest = max(highest, rounded_to or 0)
    ticks = round_ticks(highest)
    scale = Scale(0, ticks[-1], 0, 100)
    step = 100 / len(points)

    def height(value: float | None) -> float:
        return round(scale(value or 0), 2)

    def depths(cast: Nowcast) -> tuple[float, ...]:
        return tuple(100 - height(value) for value in (cast.lower, cast.estimate, cast.upper))

    bars = [
        Bar(
            point,
            round(i * step, 3),
            height(rounded_to if point.hidden else point.observed),
            height(_late(point)),
            depths(point.nowcast) if point.nowcast else None,
            window is not None and window[0] <= point.end and point.start <= window[1],
        )
        for i, point in enumerate(points)
    ]
    line = ""
    for known, run in itertools.groupby(bars, lambda bar: bar.point.expected is not None):
        if known:
            vertices = [f"{b.x + step / 2:.2f} {100 - height(b.point.expected):.2f}" for b in run]
            line += f"M{'L'.join(vertices)}h0"
    stressed = [bar.x for bar in bars if bar.stressed]
    marks = _marks(points, spans)
    return Chart(
        bars,
        round(step, 3),
        line,
        [(100 - height(tick), _short(tick)) for tick in ticks],
        _dates(points),
        (stressed[0], round(len(stressed) * step, 3)) if stressed else None,
        marks,
        max((mark.lane + 1 for mark in marks), default=0),
    )


def _late(point: Point) -> float:
    if point.observed is None or point.observed_at_scan is None:
        return 0
    return max(point.observed - point.observed_at_scan, 0)


def _short(value: float) -> str:
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{letter}"
    return f"{value:g}"


def _position(points: Sequence[Point], day: int) -> float:
    first, stop = points[0].start.toordinal(), points[-1].end.toordinal() + 1
    return round(100 * min(max((day - first) / (stop - first), 0), 1), 2)


def _dates(points: Sequence[Point]) -> list[tuple[float, str]]:
    days = date_ticks([point.start for point in points], points[-1].end)
    return [(_position(points, day.toordinal()), label) for day, label in days]


def _marks(points: Sequence[Point], spans: Sequence[tuple[date, date]]) -> list[HistoricalCluster]:
    marks: list[HistoricalCluster] = []
    for number, (start, end) in enumerate(spans, 1):
        if end < points[0].start or start > points[-1].end:
            continue
        left, right = _position(points, start.toordinal()), _position(points, end.toordinal() + 1)
        near = (m for m in marks if left < m.end + _MARKER_WIDTH and m.x < right + _MARKER_WIDTH)
        free = set(range(_MOST_LANES)) - {mark.lane for mark in near}
        if free:
            marks.append(HistoricalCluster(number, left, right, min(free)))
    return marks
