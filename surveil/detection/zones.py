"""Builds the zones that a stream's scans try, and describes where a cluster lies."""

from typing import Any, Protocol

from surveil.config.streams import Stream
from surveil.config.zones import build_zones
from surveil.domain.geography import Geography
from surveil.scans import Zones


class ZoneGeometry(Protocol):
    """The centre and shape of a cluster's zone, which the clusters of all scans have."""

    @property
    def centre(self) -> int | None: ...
    @property
    def radius(self) -> float | None: ...
    @property
    def axis_ratio(self) -> float | None: ...
    @property
    def angle(self) -> float | None: ...


def zones_of(stream: Stream) -> Zones:
    """Returns the stream's zones. They are built once for each geography."""
    return build_zones(
        stream.settings.zones, stream.geography, stream.populations, stream.zone_sets.values()
    )


def cluster_geometry(geography: Geography, cluster: ZoneGeometry) -> dict[str, Any]:
    """Returns a cluster's centre, radius and ellipse, as far as it has them, as JSON."""
    details: dict[str, Any] = {}
    if cluster.centre is not None:
        details["centre"] = geography.ids[cluster.centre]
    if cluster.radius is not None:
        details |= {"radius": cluster.radius, "radius_unit": "km" if geography.spherical else None}
    if cluster.axis_ratio is not None:
        details |= {"axis_ratio": cluster.axis_ratio, "angle": cluster.angle}
    return details
