"""The settings of a stream's zones, and the zones that they give on a geography."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from surveil.config.base import File, Settings
from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError
from surveil.domain.geography import Geography
from surveil.domain.histories import Populations

if TYPE_CHECKING:
    from surveil.scans import Zones

Shape = Literal["nearest", "circle", "ellipse", "flexible", "file"]

_TAKES = {
    "nearest": ("size",),
    "circle": ("size", "max_radius", "max_share"),
    "ellipse": ("size", "max_radius", "max_share", "penalty"),
    "flexible": ("size",),
    "file": ("file",),
}
_USUAL_SIZE = 15
_FLEXIBLE_SIZE = 10
_LARGEST_FLEXIBLE = 60


class ZoneSettings(Settings):
    shape: Shape = "nearest"
    """How zones are made. `file` alone implies file, and `max_radius` or `max_share` circle."""
    size: int | None = Field(None, ge=1, le=100_000)
    """The most locations in a zone: by default 15, 10 if flexible, and no limit for circles."""
    max_radius: float | None = Field(None, gt=0)
    """The largest radius, or semiminor axis: in km, or in the units of x and y."""
    max_share: float | None = Field(None, gt=0, le=1)
    """The largest part of the population (or else of the locations) in a zone: by default 0.5."""
    penalty: float | None = Field(None, ge=0, le=100)
    """How strongly round ellipses are favoured: 0 is not at all, 1 strongly. By default 0.5."""
    file: File | None = None
    """A table of `zone,location`, such as health regions or sewer catchments."""

    @model_validator(mode="before")
    @classmethod
    def _implied_shape(cls, given: Any) -> Any:
        """Chooses the shape that the other keys imply, if none is given."""
        if isinstance(given, dict) and "shape" not in given:
            if given.get("file") is not None:
                return given | {"shape": "file"}
            if given.get("max_radius") is not None or given.get("max_share") is not None:
                return given | {"shape": "circle"}
        return given

    @model_validator(mode="after")
    def _its_own_limits(self) -> Self:
        """Refuses a limit that the chosen shape does not have."""
        taken = _TAKES[self.shape]
        for key in sorted(self.model_dump(exclude={"shape", *taken}, exclude_none=True)):
            raise ValueError(f"the shape {self.shape} has no {key}. It takes {', '.join(taken)}.")
        if self.shape == "file" and self.file is None:
            raise ValueError("the shape file needs `zones.file`, a table of zone,location.")
        if self.shape == "flexible" and (self.size or 0) > _LARGEST_FLEXIBLE:
            raise ValueError(
                f"a flexible zone of size {self.size} has up to 2^{(self.size or 0) - 1} forms "
                "around each location. Use a size of 10 to 20."
            )
        return self


@dataclass(frozen=True)
class _Plan:
    """Equal for equal places, so that streams and processes' copies of one share their zones."""

    settings: ZoneSettings
    digest: bytes
    sets: tuple[tuple[int, ...], ...]
    geography: Geography = field(compare=False)
    people: Floats | None = field(compare=False)


def build_zones(
    settings: ZoneSettings,
    geography: Geography,
    populations: Populations | None,
    sets: Iterable[Iterable[int]],
) -> "Zones":
    """``sets`` are those of ``zones.file``."""
    people = geography.population if populations is None else populations.values.mean(axis=0)
    digest = hashlib.blake2b(repr((len(geography), geography.spherical)).encode())
    for array in (geography.coordinates, geography.adjacency, people):
        digest.update(b"-" if array is None else array.tobytes())
    return _built(_Plan(settings, digest.digest(), tuple(map(tuple, sets)), geography, people))


@lru_cache(maxsize=64)
def _built(plan: _Plan) -> "Zones":
    """Builds the zones that a plan describes."""
    from surveil import scans

    settings, geography, locations = plan.settings, plan.geography, len(plan.geography)
    xy, spherical = geography.coordinates, geography.spherical
    if settings.shape == "file":
        return scans.zones_from_sets(plan.sets, locations)
    if xy is None and settings.shape != "nearest":
        raise InputError(
            f"the shape {settings.shape} needs coordinates. Give `locations` a table with lat and "
            "lon or x and y, or give `shapes`."
        )
    if xy is None or locations == 1:
        return scans.zones_from_sets(([i] for i in range(locations)), locations)
    if settings.shape == "nearest":
        size = min(settings.size or _USUAL_SIZE, locations // 2)
        return scans.nearest_zones(xy, size, spherical=spherical)
    if settings.shape == "flexible":
        if geography.adjacency is None:
            raise InputError("flexible zones need neighbours. Give `adjacency` or `shapes`.")
        size = settings.size or min(_FLEXIBLE_SIZE, locations // 2)
        return scans.flexible_zones(xy, geography.adjacency, size, spherical=spherical)
    limits: dict[str, Any] = {
        "size": settings.size,
        "max_radius": settings.max_radius,
        "population": np.ones(locations) if plan.people is None else plan.people,
        "max_share": settings.max_share or 0.5,
    }
    if settings.shape == "circle":
        return scans.circular_zones(xy, spherical=spherical, **limits)
    if not (settings.size or settings.max_radius or settings.max_share):
        limits["size"] = _USUAL_SIZE
    penalty = 0.5 if settings.penalty is None else settings.penalty
    return scans.elliptic_zones(_flattened(xy) if spherical else xy, penalty=penalty, **limits)


def _flattened(degrees: Floats) -> Floats:
    """[L, 2], km east and north: the azimuthal equidistant projection about the middle."""
    from surveil.scans.neighbours import EARTH_RADIUS, points_of

    points = points_of(degrees, spherical=True) / EARTH_RADIUS
    x, y, z = points.mean(axis=0)
    lat, lon = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    across = points @ np.column_stack([east, np.cross(up, east)])
    sine = np.maximum(np.linalg.norm(across, axis=1), 1e-300)
    return np.asarray(across * (EARTH_RADIUS * np.arctan2(sine, points @ up) / sine)[:, None])
