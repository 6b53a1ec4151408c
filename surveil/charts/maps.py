"""Projects places onto a canvas, and draws their outlines, dots and a scale bar.

All points here are [N, 2], east first and north second, as in GeoJSON.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from surveil.charts.axes import round_step
from surveil.charts.svg import MUTED, element, label
from surveil.domain.arrays import Floats

_KM_PER_DEGREE = 111.2
"""The length of a degree of latitude. Only the scale bar uses this length."""
_LEAST_EAST_FACTOR = 0.05
"""Near a pole, a degree of longitude is still drawn with this share of a degree of latitude."""
_SHORTEST_SCALE_BAR = 50
"""A scale bar shows the first round distance that takes at least this many pixels."""


@dataclass(frozen=True)
class ScaleBar:
    """A scale bar is ``length`` pixels long, and ``text`` says what distance that stands for."""

    length: float
    text: str

    def draw(self, x: float, y: float) -> str:
        """Returns the bar as SVG, with its left end at this position and its text above."""
        shape = f"M0 -4V0H{self.length}V-4"
        bar = element("path", class_="scale", d=shape, fill="none", stroke=MUTED)
        return element("g", bar + label(0, -8, self.text), transform=f"translate({x} {y})")


@dataclass(frozen=True)
class Projection:
    """A projection puts ``centre`` in the middle of a canvas of ``size`` pixels, with north up.

    If ``spherical``, points are in degrees and the projection is equirectangular, true at the
    latitude of ``centre``. ``zoom`` is the pixels to a degree of latitude, or to a unit of x and y.
    """

    centre: Floats
    spherical: bool
    zoom: float = 1.0
    size: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def fitting(
        cls, points: Floats, spherical: bool, size: tuple[float, float], share: float = 1.0
    ) -> "Projection":
        """Returns the projection in which the points span this share of the width or height."""
        offsets = _offsets(points, points[0], spherical)
        unscaled = cls(points[0] + (offsets.min(axis=0) + offsets.max(axis=0)) / 2, spherical)
        extent = np.ptp(unscaled.place(points), axis=0)
        # Points that all coincide are treated as if they were one unit wide.
        units_per_pixel = float((extent / size).max()) or 1 / size[0]
        return replace(unscaled, zoom=share / units_per_pixel, size=size)

    def place(self, points: Floats) -> Floats:
        """Returns the points' positions, [N, 2], in pixels from the canvas's top left corner."""
        offsets = _offsets(points, self.centre, self.spherical)
        if self.spherical:
            offsets[:, 0] *= max(math.cos(math.radians(self.centre[1])), _LEAST_EAST_FACTOR)
        pixels: Floats = offsets * (self.zoom, -self.zoom) + np.array(self.size) / 2
        return pixels

    def outline(self, rings: Iterable[Floats], decimals: int = 0) -> str:
        """Returns the path data of closed rings, with positions rounded to ``decimals`` places.

        Vertices that then coincide are dropped, so a detailed shape takes no more room in the
        file than the picture can show.
        """
        path = ""
        for ring in rings:
            vertices = (self.place(ring) * 10**decimals).round().astype(int)
            steps = np.diff(vertices, axis=0)
            steps = steps[steps.any(axis=1)]
            if len(steps) > 1:
                numbers = np.append(vertices[0], steps)
                x, y, *moves = (numbers / 10**decimals if decimals else numbers).tolist()
                path += f"M{x} {y}l{' '.join(map(str, moves))}z"
        return path

    def scale_bar(self) -> ScaleBar:
        """Returns a bar of a round length, in km or else in the units of x and y."""
        per_unit, unit = (_KM_PER_DEGREE, " km") if self.spherical else (1.0, "")
        distance = round_step(_SHORTEST_SCALE_BAR / self.zoom * per_unit)
        return ScaleBar(round(distance / per_unit * self.zoom, 1), f"{distance:,g}{unit}")


def east_north(coordinates: Floats, spherical: bool) -> Floats:
    """Reorders a table's coordinates, which have the latitude first if they are ``spherical``."""
    return coordinates[:, ::-1] if spherical else coordinates


def dots(pixels: Floats) -> str:
    """Returns the path data of lines of no length, which round line ends turn into dots."""
    return "".join(f"M{x} {y}h0" for x, y in np.unique(pixels.round().astype(int), axis=0).tolist())


def _offsets(points: Floats, origin: Floats, spherical: bool) -> Floats:
    """Returns the points minus the origin. Longitudes take the short way across the date line."""
    offsets = np.asarray(points - origin, dtype=np.float64)
    if spherical:
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    return offsets
