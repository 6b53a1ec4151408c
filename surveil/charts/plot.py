"""A plot is a rectangle with two scales, which draws its axes and lines as SVG."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surveil.charts.axes import Scale
from surveil.charts.svg import GRID, MUTED, element, label, path_data
from surveil.domain.arrays import Floats

_MOST_LABELS_WHEN_NARROW = 4
"""On an axis with more labels, every second one gets the class ``minor``, for CSS to hide."""
_EDGE_SHARE = 0.95
"""A label beyond this share of the width gets the class ``edge``, for CSS to pull inwards."""


@dataclass(frozen=True)
class Frame:
    """A frame is the rectangle that data are drawn in. The axes' labels lie outside the frame."""

    left: float
    top: float
    right: float
    bottom: float
    unit: str = ""
    """The unit is "" for pixels, or "%" for per cent of the enclosing ``svg`` element."""

    def length(self, value: float) -> str:
        """Returns a position or a size as the value of an SVG attribute."""
        return f"{round(value, 3):g}{self.unit}"


FULL_SIZE = Frame(0, 0, 100, 100, "%")
"""This frame stretches with its ``svg`` element, while text keeps its size on any screen."""


class Plot:
    """A plot maps x from 0 to ``x_max``, and y from 0 to ``y_max``, onto a frame."""

    def __init__(self, frame: Frame, x_max: float, y_max: float) -> None:
        self.frame = frame
        self.x = Scale(0, x_max, frame.left, frame.right)
        self.y = Scale(0, y_max, frame.bottom, frame.top)

    def y_axis(self, ticks: Mapping[float, str]) -> str:
        """Returns a grid line and a label for each value."""
        length, parts = self.frame.length, []
        left, right = length(self.frame.left), length(self.frame.right)
        for value, words in ticks.items():
            y, kind = length(self.y(value)), "grid" if value else "axis"
            parts.append(element("line", class_=kind, x1=left, x2=right, y1=y, y2=y, stroke=GRID))
            parts.append(_anchored(left, y, label(-8, 4, words, text_anchor="end"), "level"))
        return "".join(parts)

    def x_axis(self, ticks: Mapping[float, str]) -> str:
        """Returns a tick and a label under the frame for each value."""
        length, parts = self.frame.length, []
        tick = element("path", class_="axis", d="M0 0V5", stroke=MUTED)
        for number, (value, words) in enumerate(ticks.items()):
            classes = "tick"
            if number % 2 and len(ticks) > _MOST_LABELS_WHEN_NARROW:
                classes += " minor"
            if value > _EDGE_SHARE * self.x.high:
                classes += " edge"
            content = tick + label(0, 19, words, text_anchor="middle")
            x, y = length(self.x(value)), length(self.frame.bottom)
            parts.append(_anchored(x, y, content, classes))
        return "".join(parts)

    def line(self, xs: Sequence[float] | Floats, ys: Sequence[float | None] | Floats) -> str:
        """Returns the path data of a line, which breaks where y is None or NaN.

        Values above the frame are drawn at its top. Path data cannot be in per cent, so put the
        line of a ``FULL_SIZE`` plot in an ``svg`` with the view box "0 0 100 100", stretched.
        """
        heights = np.minimum(np.array(ys, dtype=np.float64), self.y.high)
        points = np.column_stack((self.x(np.array(xs, dtype=np.float64)), self.y(heights)))
        runs = np.split(points, np.flatnonzero(np.diff(np.isnan(heights))) + 1)
        return path_data(run for run in runs if len(run) and not np.isnan(run[0, 1]))


def _anchored(x: str, y: str, content: str, classes: str) -> str:
    """Returns ``content``, which is in pixels, with its origin at a position in any unit."""
    return element("svg", content, class_=classes, x=x, y=y, overflow="visible")
