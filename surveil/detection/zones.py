"""The zones that a stream's scans try, built once for each geography."""

from functools import lru_cache

from surveil.config.streams import Stream
from surveil.domain.geography import Geography
from surveil.scans import Zones, nearest_zones, zones_from_sets


def zones_of(stream: Stream) -> Zones:
    return _zones(stream.geography, stream.settings.zones.size)


@lru_cache(maxsize=256)
def _zones(geography: Geography, size: int) -> Zones:
    if geography.coordinates is None:
        return zones_from_sets(([i] for i in range(len(geography))), len(geography))
    size = min(size, max(1, len(geography) // 2))
    return nearest_zones(geography.coordinates, size, spherical=geography.spherical)
