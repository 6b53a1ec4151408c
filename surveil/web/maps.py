"""Where an alert is: the geometry of its map, in the units of the drawing."""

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

_INSET = (124, 104)
_LEAST_NEIGHBOURS = 24
_MOST_SPOTS = 120
_STRAYS = 0.02
_RADII = (4.0, 17.0)
_NAMED_MEMBERS, _NAMED_LANDMARKS, _KEPT_CLEAR = 8, 4, 30
_LETTER_WIDTH, _LINE_HEIGHT, _LONGEST_NAME = 7.8, 15.0, 24

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Spot:
    """A location of the alert. ``shade`` counts the ``RATIO_STEPS`` passed; None is unknown."""

    member: Member
    x: float
    y: float
    radius: float
    shade: int | None
    outline: str


@dataclass(frozen=True)
class Label:
    text: str
    x: float
    y: float
    landmark: bool


@dataclass(frozen=True)
class Inset:
    """The whole region, and the part of it that the map shows."""

    x: float
    y: float
    width: float
    height: float
    dots: str
    frame: Box


@dataclass(frozen=True)
class Map:
    """``scale`` is a length and its label.

    dots, outlines, rest: SVG paths of the points and the shapes around, and of the alert's
    locations that are too many to get a spot each.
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
    """``members`` come in order of importance. None if nobody knows where they are."""
    centres, spherical = _centres(geography)
    located = np.isfinite(centres.sum(axis=1))
    known = {i: column for i, column in geography.index.items() if located[column]}
    members = [member for member in members if member.location in known]
    if not members or len(geography) == 1:
        return None
    columns = [known[member.location] for member in members]
    former = sorted({known[i] for i in earlier if i in known}.difference(columns))
    if len(former) > _MOST_SPOTS:
        # It was about the whole region once, which says nothing of where it is now.
        former = []
    view = _framing(geography, centres, located, spherical, columns + former)
    points = view.place(centres)
    visible = located & _within(points, WIDTH, HEIGHT)
    most = max(member.observed or 0 for member in members)
    judged = any(member.expected is not None for member in members)
    # Shapes cannot hide each other, so each can be a spot.
    room = len(members) if judged and geography.outlines else _MOST_SPOTS
    # Many circles must be smaller, or they would hide each other.
    crowding = min(1.0, (20 / min(len(members), room)) ** 0.25)
    spots = []
    for member, column in zip(members[:room], columns, strict=False):
        radius = _RADII[1] * math.sqrt((member.observed or 0) / most) if most else 6.0
        radius = max(radius, _RADII[0] * crowding)
        x, y = points[column].round(1).tolist()
        # With no ratios to shade by, the circles' sizes say more than the shapes would.
        outline = _outline(geography, view, column) if judged or not most else ""
        spots.append(Spot(member, x, y, round(radius, 1), _shade(member), outline))
    others = visible.copy()
    others[columns] = False
    shaped = _shapes_in(geography, view)
    inset = None if visible[located].all() else _inset(centres[located], view, points[columns])
    return Map(
        dots=dots(points[others & ~shaped]),
        outlines="".join(_outline(geography, view, int(i)) for i in np.flatnonzero(shaped)),
        rest=dots(points[columns[room:]]),
        earlier=points[former].round(1).tolist(),
        spots=spots,
        labels=_labels(geography, spots, points, others, inset),
        inset=inset,
        scale=view.scale_bar() if spherical else None,
    )


@lru_cache(maxsize=64)
def _centres(geography: Geography) -> tuple[Floats, bool]:
    """[L, 2] east and north, NaN where unknown; and whether those are degrees."""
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
    """[L, 2, 2]: the least and the greatest east and north of each shape, NaN without one."""
    corners = np.full((len(geography), 2, 2), np.nan)
    for column, rings in enumerate(geography.outlines or ()):
        if rings:
            vertices = np.concatenate(rings)
            corners[column] = vertices.min(axis=0), vertices.max(axis=0)
    return corners


def _framing(
    geography: Geography, centres: Floats, located: Bools, spherical: bool, columns: list[int]
) -> Projection:
    """The cluster with its surroundings, or everything if that is little more."""

    def around(chosen: Sequence[int], part: float) -> Projection:
        points = np.concatenate([centres[chosen], _corners(geography)[chosen].reshape(-1, 2)])
        points = points[np.isfinite(points).all(axis=1)]
        return Projection.fitting(points, spherical, (WIDTH, HEIGHT), part)

    if len(columns) > _MOST_SPOTS:
        # A few far islands should not shrink the mainland to a speck.
        low, high = np.quantile(centres[columns], (_STRAYS, 1 - _STRAYS), axis=0)
        near = (np.abs(centres[columns] - (low + high) / 2) <= 0.7 * (high - low)).all(axis=1)
        return around(np.array(columns)[near].tolist(), 0.92)
    close, whole = around(columns, 0.6), around(np.flatnonzero(located).tolist(), 0.88)
    distances = np.abs(close.place(centres[located]) / (WIDTH, HEIGHT) - 0.5).max(axis=1)
    reach = np.sort(distances)[:_LEAST_NEIGHBOURS][-1]
    zoom = close.zoom * 0.5 / (reach or 0.5)
    if len(columns) > 1:
        zoom = min(zoom, close.zoom)
    if zoom < 1.6 * whole.zoom:
        return whole
    return Projection(close.centre, spherical, zoom, close.size)


def _shade(member: Member) -> int | None:
    if member.observed is None or member.expected is None:
        return None
    return sum(member.observed > step * member.expected for step in RATIO_STEPS)


def _within(points: Floats, width: float, height: float) -> Bools:
    along = (points >= 0) & (points <= (width, height))
    inside: Bools = along[:, 0] & along[:, 1]
    return inside


def _shapes_in(geography: Geography, view: Projection) -> Bools:
    corners = view.place(_corners(geography).reshape(-1, 2)).reshape(-1, 2, 2)
    along = (corners.max(axis=1) >= 0) & (corners.min(axis=1) <= view.size)
    overlap: Bools = along[:, 0] & along[:, 1]
    return overlap


def _outline(geography: Geography, view: Projection, column: int) -> str:
    return view.outline(geography.outlines[column]) if geography.outlines else ""


def _inset(centres: Floats, view: Projection, cluster: Floats) -> Inset:
    small = Projection.fitting(centres, view.spherical, _INSET, 0.88)
    x, y = small.place(view.centre[None])[0].tolist()
    width, height = (max(side * small.zoom / view.zoom, 6.0) for side in view.size)
    right, bottom = WIDTH - _INSET[0] - 6, HEIGHT - _INSET[1] - 6
    left, top = min(
        ((right, 6), (6, 6), (right, bottom)),
        key=lambda corner: _within(cluster - corner, *_INSET).sum(),
    )
    frame = (round(x - width / 2, 1), round(y - height / 2, 1), round(width, 1), round(height, 1))
    return Inset(left, top, *_INSET, dots(small.place(centres)), frame)


def _labels(
    geography: Geography, spots: list[Spot], points: Floats, others: Bools, inset: Inset | None
) -> list[Label]:
    """Names the first locations, and the most populous ones around, wherever there is room."""
    first = spots[: _NAMED_MEMBERS if len(spots) < _MOST_SPOTS else _NAMED_LANDMARKS]
    taken = [
        (s.x - s.radius, s.y - s.radius, 2 * s.radius, 2 * s.radius) for s in spots[:_KEPT_CLEAR]
    ]
    taken.append((0, HEIGHT - 34, 140, 34))
    if inset:
        taken.append((inset.x, inset.y, inset.width, inset.height))
    wanted = [(spot.member.name, spot.x, spot.y, spot.radius, False) for spot in first]
    if geography.population is not None:
        around = np.flatnonzero(others)
        for column in around[np.argsort(-geography.population[around])[:_NAMED_LANDMARKS]]:
            wanted.append((geography.names[column], points[column, 0], points[column, 1], 2, True))
    labels = []
    for name, x, y, radius, landmark in wanted:
        # In "Taos, New Mexico" the first part is enough.
        name = name.partition(", ")[0]
        text = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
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
    return a[0] < b[0] + b[2] and b[0] < a[0] + a[2] and a[1] < b[1] + b[3] and b[1] < a[1] + a[3]
