"""Draws counts over consecutive periods as bars and lines, with bands over spans of days."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from surveil.charts.axes import date_ticks, round_ticks, short_number
from surveil.charts.plot import Frame, Plot
from surveil.charts.svg import element
from surveil.domain.arrays import Floats

_BAR_GAP = 0.08
"""The share of a period's width that is left free on each side of its bar."""
_MOST_SPACED_BARS = 200
"""The bars of a chart with more periods have no gaps between them."""
_NARROWEST_BAND = 0.0025
"""A band takes at least this share of the chart's width, so that a short span stays visible."""


class TimeChart(Plot):
    """A time chart is a plot in which period number i, counted from 0, spans x from i to i + 1.

    ``starts`` has each period's first day, and ``last`` is the last day of the last period. The
    y axis ends at the first round number from ``highest`` on, unless ``ticks`` gives the values
    and labels. The drawing methods return SVG, which the caller stacks and styles.
    """

    def __init__(
        self,
        frame: Frame,
        starts: Sequence[date],
        last: date,
        highest: float = 0,
        ticks: dict[float, str] | None = None,
    ) -> None:
        self.ticks = ticks or {tick: short_number(tick) for tick in round_ticks(highest)}
        super().__init__(frame, len(starts), max(self.ticks))
        self._starts, self._last = starts, last
        self._edge_days = np.array([*(day.toordinal() for day in starts), last.toordinal() + 1])

    def count_axis(self) -> str:
        return self.y_axis(self.ticks)

    def date_axis(self) -> str:
        ticks = date_ticks(self._starts, self._last)
        return self.x_axis({self._periods_before(day.toordinal()): words for day, words in ticks})

    def middle(self, index: int) -> float:
        """Returns the horizontal position of the middle of a period."""
        return self.x(index + 0.5)

    def span(self, first: date, last: date) -> tuple[float, float]:
        """Returns the left and right positions of these days, both included, within the frame."""
        start, stop = first.toordinal(), last.toordinal() + 1
        return self.x(self._periods_before(start)), self.x(self._periods_before(stop))

    def band(self, first: date, last: date, **attributes: object) -> str:
        """Returns a rectangle of the frame's height over these days, both included."""
        left, right = self.span(first, last)
        right = max(right, left + _NARROWEST_BAND * (self.frame.right - self.frame.left))
        return self._rectangle(left, right, self.frame.top, self.frame.bottom, attributes)

    def bar(self, index: int, top: float, bottom: float = 0, **attributes: object) -> str:
        """Returns a period's bar, which reaches from the value ``bottom`` to the value ``top``."""
        gap = _BAR_GAP
        if len(self._starts) > _MOST_SPACED_BARS:
            # Smoothed edges would show as seams between bars that touch.
            gap, attributes = 0, attributes | {"shape_rendering": "crispEdges"}
        left, right = self.x(index + gap), self.x(index + 1 - gap)
        return self._rectangle(left, right, self.y(top), self.y(bottom), attributes)

    def bars(self, values: Floats, **attributes: object) -> str:
        """Returns a bar for each period whose value is above 0. ``values`` is [periods]."""
        bars = (self.bar(int(i), float(values[i])) for i in np.flatnonzero(values > 0))
        return element("g", "".join(bars), **attributes)

    def curve(self, values: Sequence[float | None] | Floats) -> str:
        """Returns the path data of a line through each period's value, at the period's middle."""
        return self.line([index + 0.5 for index in range(len(values))], values)

    def steps(self, values: Floats) -> str:
        """Returns the path data of a line that is level across each period."""
        edges = np.arange(len(values) + 1, dtype=np.float64)
        return self.line(edges.repeat(2)[1:-1], values.repeat(2))

    def _periods_before(self, ordinal: int) -> float:
        """Returns the x value of the start of a day. Days outside the chart get its nearer end."""
        return float(np.interp(ordinal, self._edge_days, np.arange(len(self._edge_days))))

    def _rectangle(
        self, left: float, right: float, top: float, bottom: float, attributes: dict[str, object]
    ) -> str:
        box = {"x": left, "y": top, "width": right - left, "height": bottom - top}
        lengths = {name: self.frame.length(value) for name, value in box.items()}
        return element("rect", "", **attributes, **lengths)
