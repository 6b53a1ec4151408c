"""Agreement with SaTScan 10.3.2 on its sample data."""

import json
from datetime import date

import numpy as np
import pytest
from scipy.stats import ks_2samp

from surveil.scans import circular_zones, elliptic_zones, scan
from tests.shared import shared

SETTINGS = {"min_cases": 2, "secondary": "centres", "replicates": 3999}


def records(case, name):
    return [
        line.split() for line in shared(f"reference/satscan/{case}/{name}").open() if line.strip()
    ]


def geography(case, name):
    rows = records(case, name)
    return [row[0] for row in rows], [[float(row[1]), float(row[2])] for row in rows]


def new_mexico(case, ids):
    """Yearly counts, and person-days from populations that are linear between 1 July dates."""
    counts, exposure = np.zeros((2, 19, len(ids)))
    for county, count, year in records(case, "nm.cas"):
        counts[int(year) - 1973, ids.index(county)] += int(count)
    edges = np.array([date(year, 1, 1).toordinal() for year in range(1973, 1993)])
    noons = np.arange(edges[0], edges[-1]) + 0.5
    for i, county in enumerate(ids):
        census = [row for row in records(case, "nm.pop") if row[0] == county]
        days = [date(int(row[1]), 7, 1).toordinal() for row in census]
        people = np.interp(noons, days, [float(row[2]) for row in census])
        exposure[:, i] = np.add.reduceat(people, edges[:-1] - edges[0])
    return counts, exposure


def assert_agrees(result, case, run, ids):
    reference = json.loads(shared(f"reference/satscan/{case}/expected.json").read_text())
    listed = reference["runs"][run]["clusters"]
    for ours, theirs in zip(result.clusters[: len(listed)], listed, strict=True):
        assert {ids[i] for i in ours.locations} == set(theirs["location_ids"])
        score = theirs.get("test_statistic") or theirs["log_likelihood_ratio"]
        assert ours.score == pytest.approx(score, abs=1e-6)
        assert ours.observed == theirs["observed"]
        assert ours.expected == pytest.approx(theirs["recomputed"]["expected"], rel=1e-8)
        risk = theirs["relative_risk"] or theirs["observed_over_expected"]
        assert ours.relative_risk == pytest.approx(risk, abs=0.0051)
        p = theirs["p_value"]
        assert ours.monte_carlo_p_value == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / 800))
        if ids[ours.centre] == theirs["centre"]["id"]:
            ellipse = theirs.get("ellipse") or {"semiminor": theirs["radius"]}
            assert ours.radius == pytest.approx(ellipse["semiminor"], abs=0.0051)
            assert ours.axis_ratio == ellipse.get("shape")
    assert ids[result.clusters[0].centre] == listed[0]["centre"]["id"]
    unlisted = result.clusters[reference["runs"][run]["clusters_reported"] :]
    assert all(cluster.monte_carlo_p_value > 0.99 for cluster in unlisted)
    maxima = [float(row[0]) for row in records(case, f"{run}.llr.txt")[-999:]]
    assert ks_2samp(np.round(result.replicate_maxima, 2), np.round(maxima, 2)).pvalue > 0.001


def test_prospective_poisson_agrees():
    case = "nm_poisson_prospective"
    ids, xy = geography(case, "nm.geo")
    counts, exposure = new_mexico(case, ids)
    zones = circular_zones(xy, population=exposure.sum(axis=0), spherical=True)
    result = scan(counts, exposure, zones, "population", max_duration=9, **SETTINGS)
    assert_agrees(result, case, "circular", ids)
    assert result.clusters[0].duration == 7


@pytest.mark.parametrize(
    ("run", "file", "build", "options"),
    [
        ("circular", "nm.geo", circular_zones, {"spherical": True}),
        ("circular_xy", "nm_xy.geo", circular_zones, {}),
        ("elliptic", "nm_xy.geo", elliptic_zones, {}),
        ("elliptic_nopenalty", "nm_xy.geo", elliptic_zones, {"penalty": 0}),
    ],
)
def test_purely_spatial_poisson_agrees(run, file, build, options):
    case = "nm_poisson_spatial"
    ids, xy = geography(case, file)
    counts, exposure = (table.sum(axis=0) for table in new_mexico(case, ids))
    zones = build(xy, population=exposure, **options)
    assert_agrees(scan(counts, exposure, zones, "population", **SETTINGS), case, run, ids)


@pytest.mark.parametrize(("run", "strata"), [("plain", None), ("dow", np.arange(24) % 7)])
def test_permutation_agrees(run, strata):
    case = "nycfever_stp"
    ids, xy = geography(case, "NYCfever.geo")
    counts = np.zeros((24, len(ids)))
    for place, count, day in records(case, "NYCfever.cas"):
        counts[int(day.split("/")[2]) - 1, ids.index(place)] += int(count)
    zones = circular_zones(xy, max_radius=3, population=counts.sum(axis=0), spherical=True)
    result = scan(counts, None, zones, "permutation", max_duration=7, strata=strata, **SETTINGS)
    assert_agrees(result, case, run, ids)
    assert result.clusters[0].duration == 3
