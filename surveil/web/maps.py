"""Prepares an alert's map: the part of the region to show, the alert's locations and their names.

Positions are in pixels of the drawing. ``surveil.charts.maps`` has the projection, and
``templates/drawings.html`` writes the SVG.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surveil.charts.maps import Projection, ScaleBar, dots, east_north
from surveil.domain.arrays import Bools, Floats
from surveil.domain.geography import Geography
from surveil.web.models import Member

WIDTH, HEIGHT = 480, 400
RATIO_STEPS = (1, 2, 4)
"""The ratios of observed to expected at which a location's shade darkens."""

_INSET_SIZE = (124, 104)
_INSET_MARGIN = 6
_MOST_SPOTS = 120
"""The most locations that get a circle each. An alert's further locations are drawn as dots."""
_SMALLEST_RADIUS, _LARGEST_RADIUS = 4.0, 17.0
_RADIUS_WITHOUT_COUNTS = 6.0
_UNCROWDED_SPOTS = 20
"""With more circles than this the smallest radius shrinks, or they would hide each other."""
_LETTER_WIDTH, _LINE_HEIGHT = 7.8, 15.0
_SCALE_BAR_BOX = (0, HEIGHT - 34, 140, 34)


@dataclass(frozen=True)
class _FramingPolicy:
    """These thresholds decide which part of the region the map shows."""

    cluster_share: float = 0.6
    """The most of the canvas that a cluster of several locations spans in a close-up."""
    region_share: float = 0.88
    """The share of the canvas, or of the inset, that the whole region spans."""
    large_cluster_share: float = 0.92
    """The share of the canvas that a cluster of more than ``_MOST_SPOTS`` locations spans."""
    least_locations: int = 24
    """A close-up is widened until it shows this many locations."""
    least_magnification: float = 1.6
    """A close-up that magnifies less than this gives way to the whole region."""
    outlier_quantile: float = 0.02
    """A large cluster's core leaves out this share of its locations on each side."""
    core_reach: float = 0.7
    """Locations more than this many core widths from the core's middle do not affect the frame."""


@dataclass(frozen=True)
class _LabelPolicy:
    """These thresholds decide which locations are named on the map."""

    members: int = 8
    """How many of the alert's first locations are named."""
    members_when_crowded: int = 4
    """How many are named on a map with ``_MOST_SPOTS`` spots or more."""
    landmarks: int = 4
    """How many of the most populous locations outside the alert are named."""
    uncovered_spots: int = 30
    """No label may cover this many of the first spots."""
    longest_name: int = 24
    """A name is shortened to this many characters."""


_FRAMING, _LABELS = _FramingPolicy(), _LabelPolicy()

Box = tuple[float, float, float, float]
"""A rectangle's left, top, width and height."""


@dataclass(frozen=True)
class Spot:
    """A spot is one of the alert's locations, drawn as its ``outline`` or else as a circle.

    ``shade`` is the number of ``RATIO_STEPS`` that the location exceeds, or None if its counts are
    unknown.
    """

    member: Member
    x: float
    y: float
    radius: float
    shade: int | None
    outline: str


@dataclass(frozen=True)
class Label:
    """A label is a location's name on the map. A ``landmark`` is a location outside the alert."""

    text: str
    x: float
    y: float
    landmark: bool


@dataclass(frozen=True)
class Inset:
    """An inset is a small map of the whole region, in which ``frame`` marks the part shown."""

    x: float
    y: float
    width: float
    height: float
    dots: str
    frame: Box


@dataclass(frozen=True)
class Map:
    """A map holds all that the template needs.

    ``dots``, ``outlines`` and ``rest`` are path data: of the surrounding locations without a shape,
    of the shapes, and of the alert's locations that are too many to get a spot each. ``earlier``
    has the positions of locations that the alert named before and names no longer.
    """

    dots: str
    outlines: str
    rest: str
    earlier: list[list[float]]
    spots: list[Spot]
    labels: list[Label]
    inset: Inset | None
    scale: ScaleBar | None
    width: int = WIDTH
    height: int = HEIGHT


def draw_map(
    geography: Geography, members: Sequence[Member], earlier: Collection[str] = ()
) -> Map | None:
    """Returns an alert's map, or None for a single series or if no member's position is known.

    ``members`` come in order of importance. ``earlier`` has the ids that the alert has ever named.
    """
    centres, spherical = _centres(geography)
    located = np.isfinite(centres.sum(axis=1))
    known = {i: column for i, column in geography.index.items() if located[column]}
    members = [member for member in members if member.location in known]
    if not members or len(geography) == 1:
        return None
    columns = [known[member.location] for member in members]
    former = sorted({known[i] for i in earlier if i in known}.difference(columns))
    if len(former) > _MOST_SPOTS:
        # The alert once covered the whole region, which says nothing of where it is now.
        former = []
    projection = _framing(geography, centres, located, spherical, columns + former)
    points = projection.place(centres)
    visible = located & _within(points, WIDTH, HEIGHT)
    most = max(member.observed or 0 for member in members)
    has_expected = any(member.expected is not None for member in members)
    # Shapes cannot hide each other, so each can be a spot.
    spot_count = len(members) if has_expected and geography.outlines else _MOST_SPOTS
    crowding = min(1.0, (_UNCROWDED_SPOTS / min(len(members), spot_count)) ** 0.25)
    spots = []
    for member, column in zip(members[:spot_count], columns, strict=False):
        radius = (
            _LARGEST_RADIUS * math.sqrt((member.observed or 0) / most)
            if most
            else _RADIUS_WITHOUT_COUNTS
        )
        radius = max(radius, _SMALLEST_RADIUS * crowding)
        x, y = points[column].round(1).tolist()
        # With no ratios to shade by, the circles' sizes say more than the shapes would.
        outline = _outline(geography, projection, column) if has_expected or not most else ""
        spots.append(Spot(member, x, y, round(radius, 1), _shade(member), outline))
    others = visible.copy()
    others[columns] = False
    shaped = _shapes_in(geography, projection)
    inset = (
        None if visible[located].all() else _inset(centres[located], projection, points[columns])
    )
    return Map(
        dots=dots(points[others & ~shaped]),
        outlines="".join(_outline(geography, projection, int(i)) for i in np.flatnonzero(shaped)),
        rest=dots(points[columns[spot_count:]]),
        earlier=points[former].round(1).tolist(),
        spots=spots,
        labels=_labels(geography, spots, points, others, inset),
        inset=inset,
        scale=projection.scale_bar() if spherical else None,
    )


@lru_cache(maxsize=64)
def _centres(geography: Geography) -> tuple[Floats, bool]:
    """Returns the locations' centres, and whether the centres are in degrees.

    The centres are [L, 2], east and north, and NaN where unknown.
    """
    centres = np.full((len(geography), 2), np.nan)
    spherical, given = geography.spherical, geography.coordinates
    if geography.outlines is not None:
        for column, rings in enumerate(geography.outlines):
            if rings:
                centres[column] = max(rings, key=len).mean(axis=0)
        if not spherical:
            # The table's x and y need not be in the units of the shapes.
            return centres, given is None and not (np.abs(centres) > (360, 90)).any()
    if given is not None:
        centres = east_north(given, spherical)
    return centres, spherical


@lru_cache(maxsize=64)
def _corners(geography: Geography) -> Floats:
    """Returns each shape's least and greatest east and north: [L, 2, 2], NaN without a shape."""
    corners = np.full((len(geography), 2, 2), np.nan)
    for column, rings in enumerate(geography.outlines or ()):
        if rings:
            vertices = np.concatenate(rings)
            corners[column] = vertices.min(axis=0), vertices.max(axis=0)
    return corners


def _framing(
    geography: Geography, centres: Floats, located: Bools, spherical: bool, columns: list[int]
) -> Projection:
    """Chooses a close-up of the locations in ``columns``, or else the whole region."""

    def around(chosen: Sequence[int], share: float) -> Projection:
        points = np.concatenate([centres[chosen], _corners(geography)[chosen].reshape(-1, 2)])
        points = points[np.isfinite(points).all(axis=1)]
        return Projection.fitting(points, spherical, (WIDTH, HEIGHT), share)

    if len(columns) > _MOST_SPOTS:
        # A few far islands should not shrink the mainland to a speck.
        tail = _FRAMING.outlier_quantile
        low, high = np.quantile(centres[columns], (tail, 1 - tail), axis=0)
        from_middle = np.abs(centres[columns] - (low + high) / 2)
        near = (from_middle <= _FRAMING.core_reach * (high - low)).all(axis=1)
        return around(np.array(columns)[near].tolist(), _FRAMING.large_cluster_share)
    close = around(columns, _FRAMING.cluster_share)
    whole = around(np.flatnonzero(located).tolist(), _FRAMING.region_share)
    distances = np.abs(close.place(centres[located]) / (WIDTH, HEIGHT) - 0.5).max(axis=1)
    reach = np.sort(distances)[: _FRAMING.least_locations][-1]
    zoom = close.zoom * 0.5 / (reach or 0.5)
    if len(columns) > 1:
        zoom = min(zoom, close.zoom)
    if zoom < _FRAMING.least_magnification * whole.zoom:
        return whole
    return Projection(close.centre, spherical, zoom, close.size)


def _shade(member: Member) -> int | None:
    """Returns how many of the ``RATIO_STEPS`` a location's ratio exceeds, or None if hidden."""
    if member.observed is None or member.expected is None:
        return None
    return sum(member.observed > step * member.expected for step in RATIO_STEPS)


def _within(points: Floats, width: float, height: float) -> Bools:
    """Returns the mask of the points that lie inside the frame."""
    along = (points >= 0) & (points <= (width, height))
    inside: Bools = along[:, 0] & along[:, 1]
    return inside


def _shapes_in(geography: Geography, projection: Projection) -> Bools:
    """Returns a mask, [L], of the locations whose shape's bounding box overlaps the canvas."""
    corners = projection.place(_corners(geography).reshape(-1, 2)).reshape(-1, 2, 2)
    along = (corners.max(axis=1) >= 0) & (corners.min(axis=1) <= projection.size)
    overlap: Bools = along[:, 0] & along[:, 1]
    return overlap


def _outline(geography: Geography, projection: Projection, column: int) -> str:
    return projection.outline(geography.outlines[column]) if geography.outlines else ""


def _inset(centres: Floats, projection: Projection, cluster: Floats) -> Inset:
    """Returns the inset, in the corner where it covers the fewest points of ``cluster``."""
    small = Projection.fitting(centres, projection.spherical, _INSET_SIZE, _FRAMING.region_share)
    x, y = small.place(projection.centre[None])[0].tolist()
    width, height = (max(side * small.zoom / projection.zoom, 6.0) for side in projection.size)
    right = WIDTH - _INSET_SIZE[0] - _INSET_MARGIN
    bottom = HEIGHT - _INSET_SIZE[1] - _INSET_MARGIN
    left, top = min(
        ((right, _INSET_MARGIN), (_INSET_MARGIN, _INSET_MARGIN), (right, bottom)),
        key=lambda corner: _within(cluster - corner, *_INSET_SIZE).sum(),
    )
    frame = (round(x - width / 2, 1), round(y - height / 2, 1), round(width, 1), round(height, 1))
    return Inset(left, top, *_INSET_SIZE, dots(small.place(centres)), frame)


def _labels(
    geography: Geography, spots: list[Spot], points: Floats, others: Bools, inset: Inset | None
) -> list[Label]:
    """Names the alert's first locations and the most populous others, wherever there is room."""
    first = spots[: _LABELS.members if len(spots) < _MOST_SPOTS else _LABELS.members_when_crowded]
    taken = [
        (s.x - s.radius, s.y - s.radius, 2 * s.radius, 2 * s.radius)
        for s in spots[: _LABELS.uncovered_spots]
    ]
    taken.append(_SCALE_BAR_BOX)
    if inset:
        taken.append((inset.x, inset.y, inset.width, inset.height))
    wanted = [(spot.member.name, spot.x, spot.y, spot.radius, False) for spot in first]
    if geography.population is not None:
        around = np.flatnonzero(others)
        for column in around[np.argsort(-geography.population[around])[: _LABELS.landmarks]]:
            wanted.append((geography.names[column], points[column, 0], points[column, 1], 2, True))
    labels = []
    for name, x, y, radius, landmark in wanted:
        # In "Taos, New Mexico" the first part is enough.
        name = name.partition(", ")[0]
        longest = _LABELS.longest_name
        text = name if len(name) <= longest else name[: longest - 1] + "…"
        width, gap = len(text) * _LETTER_WIDTH, radius + 3
        across, down = gap + width / 2, gap + _LINE_HEIGHT / 2
        for dx, dy in ((0, -down), (0, down), (across, 0), (-across, 0)):
            box = (x + dx - width / 2, y + dy - _LINE_HEIGHT / 2, width, _LINE_HEIGHT)
            fits = 0 <= box[0] <= WIDTH - width and 0 <= box[1] <= HEIGHT - _LINE_HEIGHT
            if fits and not any(_overlap(box, other) for other in taken):
                taken.append(box)
                labels.append(Label(text, round(x + dx, 1), round(y + dy + 4, 1), landmark))
                break
    return labels


def _overlap(a: Box, b: Box) -> bool:
    """Returns whether two boxes, each (x, y, width, height), overlap."""
    return a[0] < b[0] + b[2] and b[0] < a[0] + a[2] and a[1] < b[1] + b[3] and b[1] < a[1] + a[3]
