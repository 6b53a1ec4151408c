"""A map of the cases with the clusters fitted to them, as a panel of SVG."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np

from surveil.batch.latent_fits.lines import Fields, extent, fit_title, lettered, verdict
from surveil.batch.latent_fits.style import CASES, DENSE, colour_of, heading
from surveil.charts.axes import round_step
from surveil.charts.svg import INK, MUTED, element, escaped, label, path
from surveil.config.streams import Stream
from surveil.detection.detectors.latent_points import case_points
from surveil.domain.arrays import Floats
from surveil.domain.snapshots import Snapshot
from surveil.domain.words import plural
from surveil.latent.spatial_sites import EARTH_RADIUS_KM

HEIGHT = 720
_CORNER, _SIZE = np.array([36.0, 96.0]), np.array([620.0, 580.0])
_KEY_X = 690.0
_KM_A_DEGREE = math.radians(EARTH_RADIUS_KM)
_UNIT_SQUARE = np.array([(-0.5, -0.5), (-0.5, 0.5), (0.5, 0.5), (0.5, -0.5)])
_LAND: dict[str, Any] = {
    "fill": "#f4f6f8",
    "fill_rule": "evenodd",
    "stroke": "#c5ccd6",
    "stroke_width": 0.6,
}


class _Projection:
    """Fits these points, [N, 2], into the panel. Latitudes and longitudes keep north up."""

    def __init__(self, points: Floats, spherical: bool) -> None:
        self.spherical, self._middle = spherical, np.median(points, axis=0)
        flat = self._flat(points)
        low, size = flat.min(axis=0), np.ptp(flat, axis=0)
        self.scale = float(1 / ((size / _SIZE).max() or 1))
        """Pixels to a km, or to a unit of x and y."""
        self._shift = _CORNER + (_SIZE - size * self.scale) / 2 - low * self.scale

    def __call__(self, points: Floats) -> Floats:
        pixels: Floats = self._flat(points) * self.scale + self._shift
        return pixels

    def _flat(self, points: Floats) -> Floats:
        first, second = (points - self._middle).T
        if not self.spherical:
            return np.column_stack((first, -second))
        east = ((second + 180) % 360 - 180) * math.cos(math.radians(self._middle[0]))
        degrees: Floats = np.column_stack((east, -first))
        return degrees * _KM_A_DEGREE


def cluster_map(
    stream: Stream, snapshot: Snapshot, fit: Fields, region: Sequence[Floats], remark: str
) -> str:
    """``region`` has the rings of a fit on the cases' own points."""
    periods = snapshot.period + 1 - stream.calendar.period_of(date.fromisoformat(fit["start"]))
    if "cells" in fit:
        points, _, spherical = case_points(snapshot, periods)
        project, marks = _of_points(points[~np.isnan(points[:, 0])], spherical, fit, region)
    else:
        project, marks = _of_locations(stream, snapshot.series.counts[-periods:], fit)
    parts = [heading(fit_title(stream, fit), verdict(fit)), label(20, 66, remark, INK)]
    clip = element("svg", "".join([*marks, *_windows(project, fit)]), **_window_on_the_map())
    return "".join([*parts, clip, *_key(stream, fit), *_scale_bar(project)])


def _window_on_the_map() -> dict[str, str]:
    """A wide cluster's outline must not run into the text."""
    x, y, width, height = 0, 74, round(_KEY_X) - 10, HEIGHT - 96
    box = {"x": x, "y": y, "width": width, "height": height, "viewBox": f"{x} {y} {width} {height}"}
    return {key: str(value) for key, value in box.items()}


def _of_locations(stream: Stream, counts: Floats, fit: Fields) -> tuple[_Projection, list[str]]:
    geography = stream.geography
    assert geography.coordinates is not None
    outlines = geography.outlines if geography.spherical else None
    shapes = [[ring[:, ::-1] for ring in rings] for rings in outlines or ()]
    rings = [ring for own in shapes for ring in own]
    project = _Projection(np.vstack([geography.coordinates, *rings]), geography.spherical)
    marks = [path(map(project, own), **_LAND) for own in shapes]
    cases, pixels = np.nansum(counts, axis=0), project(geography.coordinates)
    largest = min(max(260 / math.sqrt(len(cases)), 9), 24)
    radii = np.maximum(largest * np.sqrt(cases / max(cases.max(), 1)), 1.5)
    for i in np.argsort(-cases, stable=True):
        chance = fit["probabilities"].get(geography.ids[i], 0)
        about = f"{geography.names[i]}: {plural(cases[i], 'case')}, probability {chance:.0%}"
        marks.append(_dot(pixels[i], radii[i], _shade(chance), element("title", escaped(about))))
    return project, marks


def _of_points(
    points: Floats, spherical: bool, fit: Fields, region: Sequence[Floats]
) -> tuple[_Projection, list[str]]:
    if len(region[0]) == 2:
        corners = region[0]
        region = [np.column_stack((corners[[0, 1, 1, 0], 0], corners[[0, 0, 1, 1], 1]))]
    project = _Projection(np.vstack([points, *region]), spherical)
    closed = (project(np.vstack((ring, ring[:1]))) for ring in region)
    marks = [path(closed, **_LAND)]
    for *middle, chance in fit["cells"]:
        square = project(middle + _UNIT_SQUARE * fit["cell_size"])
        marks.append(path([square], fill=DENSE, fill_opacity=0.6 * chance))
    spots, cases = np.unique(project(points).round(), axis=0, return_counts=True)
    radii = np.minimum(2, 12 / math.sqrt(cases.max(initial=1))) * np.sqrt(cases)
    marks += [_dot(spot, radius, MUTED) for spot, radius in zip(spots, radii, strict=True)]
    return project, marks


def _dot(centre: Floats, radius: float, fill: str, content: str = "") -> str:
    x, y = centre.tolist()
    rim = {"stroke": "white", "stroke_width": 0.5 * (radius > 2)}
    return element("circle", content, cx=x, cy=y, r=float(radius), fill=fill, **rim)


def _shade(chance: float) -> str:
    low, high = (np.array(list(bytes.fromhex(colour[1:]))) for colour in (CASES, DENSE))
    return "#" + bytes(np.round(low + chance * (high - low)).astype(np.uint8)).hex()


def _windows(project: _Projection, fit: Fields) -> Iterator[str]:
    """A window of one location is drawn large enough to see."""
    turn = np.exp(1j * np.linspace(0, 2 * math.pi, 97))
    for letter, cluster in lettered(fit):
        long, short = np.maximum(cluster["semi_axes"], 14 / project.scale)
        rim = (long * turn.real + 1j * short * turn.imag) * np.exp(
            1j * math.radians(cluster["angle"])
        )
        offsets = np.column_stack((rim.real, rim.imag))
        if project.spherical:
            narrowing = max(math.cos(math.radians(cluster["centre"][0])), 1e-3)
            offsets = np.column_stack((rim.imag, rim.real / narrowing)) / _KM_A_DEGREE
        outline, colour = project(offsets + cluster["centre"]), colour_of(cluster["rate_ratio"])
        yield path([outline], stroke=colour, stroke_width=1.8)
        x, y = np.clip(
            outline[outline.sum(axis=1).argmin()] - (6, 3), _CORNER - (0, 6), _CORNER + _SIZE
        )
        halo = {"stroke": "white", "stroke_width": 3, "paint_order": "stroke"}
        yield label(
            x, y, letter, colour, text_anchor="middle", font_size=15, font_weight="bold", **halo
        )


def _key(stream: Stream, fit: Fields) -> Iterator[str]:
    y = _CORNER[1] + 8
    yield label(_KEY_X, y, "A dot's area is its number of cases.")
    yield label(_KEY_X, y + 24, "Probability of lying in a cluster")
    for step in range(5):
        fill = _shade(step / 4)
        box = {"x": _KEY_X + 48 * step, "y": y + 32, "width": 46, "height": 12}
        if "cells" in fit:
            yield element("rect", "", fill=DENSE, fill_opacity=0.15 * step, **box)
        else:
            yield element("rect", "", fill=fill, **box)
        yield label(_KEY_X + 48 * step + 23, y + 60, f"{step / 4:.0%}", text_anchor="middle")
    yield label(_KEY_X, y + 84, "× is against the rate outside all clusters.")
    y += 92
    for letter, cluster in lettered(fit):
        figures = f"{plural(cluster['observed'], 'case')}, {cluster['expected']:,.1f} expected"
        lines = [*textwrap.wrap(extent(stream, fit, cluster), 36, max_lines=3), figures]
        if y + 24 + 16 * len(lines) > HEIGHT:
            break
        title = f"{letter} × {cluster['rate_ratio']:.3g}, p = {cluster['p_value']:.2g}"
        yield label(
            _KEY_X, y := y + 24, title, colour_of(cluster["rate_ratio"]), font_weight="bold"
        )
        for line in lines:
            yield label(_KEY_X, y := y + 16, line, INK)


def _scale_bar(project: _Projection) -> Iterator[str]:
    length, x, y = round_step(_SIZE[0] / project.scale / 10), _CORNER[0], HEIGHT - 14.0
    end = x + length * project.scale
    yield path([np.array([(x, y - 4), (x, y), (end, y), (end, y - 4)])], stroke=MUTED)
    yield label(end + 6, y, f"{length:,g}{' km' * project.spherical}")
