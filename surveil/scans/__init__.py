"""Finds clusters with space-time scan statistics, on arrays of periods × locations.

A zone is a set of locations, and a window is a zone over some consecutive periods. A scan scores
every window. Its p-values compare the best scores with those of replicates, which are data sets
drawn under the null hypothesis.

Start at ``scanning.scan``, and then read in this order:

- ``zones`` stores zones as chains of locations. ``circles`` and ``flexible`` build zones.
- ``model`` defines what a statistic must provide. ``statistics`` has one file for each.
- ``search`` finds the best windows. It bounds all scores cheaply (``upper_bounds``), and computes
  an exact score only where the bound could win (``refinement``).
- ``significance`` runs the replicates, which ``draws``, ``conditional_draws`` and
  ``binomial_draws`` generate 32 at a time (``lanes``).
- ``ordinal`` and ``density_ratio`` scan the cases' categories or values instead of their number.

Shapes use these letters: T periods, D periods in the longest window, L locations, C chains, M
entries in all chains together, W windows, K categories and N cases.
"""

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
