"""Draws a map of the cases and the clusters fitted to them, as a panel of SVG."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np

from surveil.batch.latent_fits.lines import Fields, extent, fit_title, lettered, verdict
from surveil.batch.latent_fits.style import CASES, DENSE, colour_of, heading
from surveil.charts.maps import Projection, east_north
from surveil.charts.svg import INK, MUTED, element, escaped, label
from surveil.config.streams import Stream
from surveil.detection.detectors.latent_points import case_points
from surveil.domain.arrays import Floats
from surveil.domain.snapshots import Snapshot
from surveil.domain.words import plural
from surveil.latent.spatial_sites import EARTH_RADIUS_KM

HEIGHT = 720
_LEFT, _TOP = 36, 96
_SIZE = (620, 580)
_SMALLEST_SEMI_AXIS = 14
"""In pixels. A cluster of one location is drawn this large, so that it can be seen."""
_KEY_X = 690.0
_KM_A_DEGREE = math.radians(EARTH_RADIUS_KM)
"""A fitted ellipse's axes are in km on the model's own sphere."""
_UNIT_SQUARE = np.array([(-0.5, -0.5), (-0.5, 0.5), (0.5, 0.5), (0.5, -0.5)])
_LAND: dict[str, Any] = {
    "fill": "#f4f6f8",
    "fill_rule": "evenodd",
    "stroke": "#c5ccd6",
    "stroke_width": 0.6,
}


def cluster_map(
    stream: Stream, snapshot: Snapshot, fit: Fields, region: Sequence[Floats], remark: str
) -> str:
    """Returns the map with its heading, key and scale bar.

    ``region`` has the rings of the study region, if the fit was made on the cases' own points.
    """
    periods = snapshot.period + 1 - stream.calendar.period_of(date.fromisoformat(fit["start"]))
    if "cells" in fit:
        points, _, spherical = case_points(snapshot, periods)
        projection, marks = _of_points(points[~np.isnan(points[:, 0])], spherical, fit, region)
    else:
        projection, marks = _of_locations(stream, snapshot.series.counts[-periods:], fit)
    parts = [heading(fit_title(stream, fit), verdict(fit)), label(20, 66, remark, INK)]
    drawing = _clipped("".join([*marks, *_ellipses(projection, fit)]))
    scale_bar = projection.scale_bar().draw(_LEFT, HEIGHT - 12)
    return "".join([*parts, drawing, *_key(stream, fit), scale_bar])


def _clipped(drawing: str) -> str:
    """Moves the map to its place, and clips it so that a wide cluster cannot run into the text."""
    top, width, height = 74, round(_KEY_X) - 10, HEIGHT - 102
    view = f"{-_LEFT} {top - _TOP} {width} {height}"
    return element("svg", drawing, y=top, width=width, height=height, viewBox=view)


def _shape(projection: Projection, rings: Sequence[Floats], **attributes: Any) -> str:
    """Draws the polygon that these rings outline."""
    return element("path", d=projection.outline(rings, decimals=1), **attributes)


def _of_locations(stream: Stream, counts: Floats, fit: Fields) -> tuple[Projection, list[str]]:
    """Draws each location as a dot, sized by its cases and shaded by its probability."""
    geography = stream.geography
    assert geography.coordinates is not None
    centres = east_north(geography.coordinates, geography.spherical)
    shapes = (geography.outlines or ()) if geography.spherical else ()
    rings = [ring for own in shapes for ring in own]
    projection = Projection.fitting(np.vstack([centres, *rings]), geography.spherical, _SIZE)
    marks = [_shape(projection, own, **_LAND) for own in shapes]
    cases, pixels = np.nansum(counts, axis=0), projection.place(centres)
    largest = min(max(260 / math.sqrt(len(cases)), 9), 24)
    radii = np.maximum(largest * np.sqrt(cases / max(cases.max(), 1)), 1.5)
    for i in np.argsort(-cases, stable=True):
        chance = fit["probabilities"].get(geography.ids[i], 0)
        about = f"{geography.names[i]}: {plural(cases[i], 'case')}, probability {chance:.0%}"
        marks.append(_dot(pixels[i], radii[i], _shade(chance), element("title", escaped(about))))
    return projection, marks


def _of_points(
    points: Floats, spherical: bool, fit: Fields, region: Sequence[Floats]
) -> tuple[Projection, list[str]]:
    """Draws the study region, the grid's cells shaded by probability, and the cases as dots."""
    if len(region[0]) == 2:
        corners = region[0]
        region = [np.column_stack((corners[[0, 1, 1, 0], 0], corners[[0, 0, 1, 1], 1]))]
    points = east_north(points, spherical)
    region = [east_north(ring, spherical) for ring in region]
    projection = Projection.fitting(np.vstack([points, *region]), spherical, _SIZE)
    marks = [_shape(projection, region, **_LAND)]
    for *middle, chance in fit["cells"]:
        square = east_north(middle + _UNIT_SQUARE * fit["cell_size"], spherical)
        marks.append(_shape(projection, [square], fill=DENSE, fill_opacity=0.6 * chance))
    spots, cases = np.unique(projection.place(points).round(), axis=0, return_counts=True)
    radii = np.minimum(2, 12 / math.sqrt(cases.max(initial=1))) * np.sqrt(cases)
    marks += [_dot(spot, radius, MUTED) for spot, radius in zip(spots, radii, strict=True)]
    return projection, marks


def _dot(centre: Floats, radius: float, fill: str, content: str = "") -> str:
    """Draws one location's circle."""
    x, y = centre.tolist()
    rim = {"stroke": "white", "stroke_width": 0.5 * (radius > 2)}
    return element("circle", content, cx=x, cy=y, r=float(radius), fill=fill, **rim)


def _shade(chance: float) -> str:
    """Returns the colour for a probability of lying in a cluster."""
    low, high = (np.array(list(bytes.fromhex(colour[1:]))) for colour in (CASES, DENSE))
    return "#" + bytes(np.round(low + chance * (high - low)).astype(np.uint8)).hex()


def _ellipses(projection: Projection, fit: Fields) -> Iterator[str]:
    """Yields each cluster's outline and its letter."""
    turn = np.exp(1j * np.linspace(0, 2 * math.pi, 97))
    pixels_per_unit = projection.zoom / _KM_A_DEGREE if projection.spherical else projection.zoom
    for letter, cluster in lettered(fit):
        long, short = np.maximum(cluster["semi_axes"], _SMALLEST_SEMI_AXIS / pixels_per_unit)
        rotation = np.exp(1j * math.radians(cluster["angle"]))
        rim = (long * turn.real + 1j * short * turn.imag) * rotation
        offsets = np.column_stack((rim.real, rim.imag))
        if projection.spherical:
            narrowing = max(math.cos(math.radians(cluster["centre"][0])), 1e-3)
            offsets = np.column_stack((rim.imag, rim.real / narrowing)) / _KM_A_DEGREE
        ring = east_north(offsets + cluster["centre"], projection.spherical)
        colour = colour_of(cluster["rate_ratio"])
        yield _shape(projection, [ring], fill="none", stroke=colour, stroke_width=1.8)
        pixels = projection.place(ring)
        top_left = pixels[pixels.sum(axis=1).argmin()]
        x, y = np.clip(top_left - (6, 3), (0, -6), _SIZE)
        halo = {"stroke": "white", "stroke_width": 3, "paint_order": "stroke"}
        yield label(
            x, y, letter, colour, text_anchor="middle", font_size=15, font_weight="bold", **halo
        )


def _key(stream: Stream, fit: Fields) -> Iterator[str]:
    """Yields the SVG elements of the map's legend."""
    y = _TOP + 8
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
