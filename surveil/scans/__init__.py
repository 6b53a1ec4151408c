"""Space-time scan statistics on arrays of periods × locations."""

from surveil.scans.circles import circular_zones, elliptic_zones, nearest_zones
from surveil.scans.density_ratio.scanning import (
    DensityRatioCluster,
    DensityRatioResult,
    scan_density_ratio,
)
from surveil.scans.flexible import adjacent_pairs, flexible_zones
from surveil.scans.ordinal.scanning import OrdinalCluster, OrdinalResult, scan_ordinal
from surveil.scans.results import Cluster, ScanResult
from surveil.scans.scanning import scan
from surveil.scans.zones import Zones, zones_from_sets

__all__ = [
    "Cluster",
    "DensityRatioCluster",
    "DensityRatioResult",
    "OrdinalCluster",
    "OrdinalResult",
    "ScanResult",
    "Zones",
    "adjacent_pairs",
    "circular_zones",
    "elliptic_zones",
    "flexible_zones",
    "nearest_zones",
    "scan",
    "scan_density_ratio",
    "scan_ordinal",
    "zones_from_sets",
]
