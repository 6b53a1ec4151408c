"""Agreement with the R package scanstatistics 1.1.1."""

import csv
import json

import numpy as np
import pytest

from surveil.scans import flexible_zones, nearest_zones, scan
from tests.shared import shared

STATISTICS = {
    "eb-poisson": "poisson",
    "negbin-hotspot": "negbin",
    "negbin-emerging": "negbin-emerging",
    "zip": "zip",
    "zip-varying": "zip",
    "pb-poisson": "population",
    "permutation": "permutation",
}
CASES = [f"{data}-{name}" for data in ("nm", "grid") for name in STATISTICS]
CASES.remove("nm-zip-varying")


def rows(name):
    with shared(f"reference/scanstatistics/{name}").open() as file:
        return list(csv.DictReader(file))


def ids_of(inputs):
    return [row["location"] for row in rows(f"{inputs}/locations.csv")]


def zones_in(name, ids):
    zones = {}
    for row in rows(name):
        zones.setdefault(row["zone"], []).append(ids.index(row["location"]))
    return list(zones.values())


@pytest.mark.parametrize("case", CASES)
def test_clusters_scores_and_p_values_agree(case):
    reference = json.loads(shared(f"reference/scanstatistics/{case}/expected.json").read_text())
    inputs = reference["inputs"]
    ids, cells = ids_of(inputs), rows(f"{inputs}/input.csv")
    table = {
        name: np.array([[float(c[column]) for c in cells if c["location"] == i] for i in ids]).T
        for name, column in reference["parameters"]["columns"].items()
    }
    result = scan(
        table["count"],
        table.get("expected", table.get("population")),
        zones_in(f"{inputs}/zones.csv", ids),
        STATISTICS[case.split("-", 1)[1]],
        replicates=3999,
        dispersion=table.get("dispersion"),
        zero_probability=table.get("zero_prob"),
        max_clusters=5,
    )
    for ours, theirs in zip(result.clusters, reference["top_non_overlapping"], strict=True):
        assert {ids[i] for i in ours.locations} == set(theirs["locations"])
        assert (ours.duration, ours.observed) == (theirs["duration"], theirs["observed"])
        assert ours.score == pytest.approx(theirs["score"], abs=1e-8)
    simulated = reference["monte_carlo"]
    error = 4 * np.sqrt(1 / 3999 + 1 / simulated["replicates"])
    p = simulated["p_value"]
    assert result.clusters[0].monte_carlo_p_value == pytest.approx(p, abs=error * np.sqrt(p))
    for level, quantile in simulated["null_max_quantiles"].items():
        share, margin = float(level), error * np.sqrt(float(level) * (1 - float(level)))
        assert np.mean(result.replicate_maxima < quantile - 1e-3) < share + margin
        assert np.mean(result.replicate_maxima < quantile + 1e-3) > share - margin


def test_nearest_zones_agree():
    xy = [[float(row["x"]), float(row["y"])] for row in rows("grid-inputs/locations.csv")]
    theirs = [
        tuple(sorted(zone)) for zone in zones_in("grid-inputs/zones.csv", ids_of("grid-inputs"))
    ]
    assert list(nearest_zones(xy, 10)) == theirs


@pytest.mark.parametrize("size", [3, 4, 5, 6])
def test_flexible_zones_agree(size):
    """The package measures on the ellipsoid. Geocentric latitudes give its order on a sphere."""
    ids, places = ids_of("nm-inputs"), rows("nm-inputs/locations.csv")
    xy = np.array([[float(row["latitude"]), float(row["longitude"])] for row in places])
    xy[:, 0] = np.degrees(np.arctan((1 - 1 / 298.257223563) ** 2 * np.tan(np.radians(xy[:, 0]))))
    pairs = [list(map(ids.index, row.values())) for row in rows("nm-flexible-zones/adjacency.csv")]
    theirs = [tuple(sorted(zone)) for zone in zones_in(f"nm-flexible-zones/zones_k{size}.csv", ids)]
    assert sorted(flexible_zones(xy, pairs, size, spherical=True)) == sorted(theirs)
