"""The zones that a stream's scans try, and where a cluster found in them lies."""

from typing import Any, Protocol

from surveil.config.streams import Stream
from surveil.config.zones import build_zones
from surveil.domain.geography import Geography
from surveil.scans import Zones


class ZoneGeometry(Protocol):
    """A cluster of any scan, with the geometry of its zone."""

    @property
    def centre(self) -> int | None: ...
    @property
    def radius(self) -> float | None: ...
    @property
    def axis_ratio(self) -> float | None: ...
    @property
    def angle(self) -> float | None: ...


def zones_of(stream: Stream) -> Zones:
    """Built once for each geography."""
    return build_zones(
        stream.settings.zones, stream.geography, stream.populations, stream.zone_sets.values()
    )


def cluster_geometry(geography: Geography, cluster: ZoneGeometry) -> dict[str, Any]:
    """A finding's details: its centre and radius, and an ellipse's form. Empty if it has none."""
    details: dict[str, Any] = {}
    if cluster.centre is not None:
        details["centre"] = geography.ids[cluster.centre]
    if cluster.radius is not None:
        details |= {"radius": cluster.radius, "radius_unit": "km" if geography.spherical else None}
    if cluster.axis_ratio is not None:
        details |= {"axis_ratio": cluster.axis_ratio, "angle": cluster.angle}
    return details
