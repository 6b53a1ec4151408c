"""Agreement with SaTScan 10.3.2 on its sample data."""

import json
from datetime import date

import numpy as np
import pytest
from scipy.stats import ks_2samp

from surveil.scans import circular_zones, elliptic_zones, scan, scan_density_ratio, scan_ordinal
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
    assert_same_maxima(result, case, run)


def assert_same_maxima(result, case, run):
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


def north_humberside():
    case = "nhumberside_bernoulli"
    ids, xy = geography(case, "NHumberside.geo")
    tables = np.zeros((2, len(ids)), int)
    for table, name in zip(tables, ("NHumberside.cas", "NHumberside.ctl"), strict=True):
        for place, count in records(case, name):
            table[ids.index(place)] += int(count)
    return ids, *tables, circular_zones(xy, population=tables.sum(axis=0))


def test_bernoulli_agrees():
    case, (ids, cases, controls, zones) = "nhumberside_bernoulli", north_humberside()
    result = scan(cases, None, zones, "bernoulli", denominator=cases + controls, **SETTINGS)
    reference = json.loads(shared(f"reference/satscan/{case}/expected.json").read_text())
    ours = {
        frozenset(ids[i] for i in cluster.locations): cluster for cluster in result.clusters[:6]
    }
    for rank, theirs in enumerate(reference["runs"]["spatial"]["clusters"]):
        cluster = ours[frozenset(theirs["location_ids"])]
        assert result.clusters[rank].score == pytest.approx(cluster.score), "only ties may swap"
        assert cluster.score == pytest.approx(theirs["log_likelihood_ratio"], abs=1e-6)
        assert cluster.observed == theirs["observed"]
        assert cluster.expected == pytest.approx(theirs["recomputed"]["expected"])
        assert cluster.relative_risk == pytest.approx(theirs["relative_risk"], abs=0.0051)
        assert cluster.p_value == pytest.approx(theirs["p_value"], abs=0.05)
    assert_same_maxima(result, case, "spatial")


def test_density_ratio_on_north_humberside_is_twice_the_bernoulli_ratio():
    ids, cases, controls, zones = north_humberside()
    places = np.tile(np.arange(len(ids)), 2).repeat(np.append(cases, controls))
    values = np.repeat([1, 0], [cases.sum(), controls.sum()])
    top = scan_density_ratio(values, places, zones, 0, direction="high", min_cases=1).clusters[0]
    assert top.score == pytest.approx(2 * 4.836516, abs=2e-6)
    assert round(2 * top.window_p_value, 3) == 0.002, "the paper's test is two-sided"


def test_ordinal_agrees():
    case = "maryland_ordinal"
    ids, xy = geography(case, "MarylandEducation.geo")
    counts = np.zeros((len(ids), 4))
    for place, count, level in records(case, "MarylandEducation.cas"):
        counts[ids.index(place), int(level) - 1] += int(count)
    zones = circular_zones(xy, population=counts.sum(axis=1), spherical=True)
    result = scan_ordinal(counts, zones, secondary="centres")
    reference = json.loads(shared(f"reference/satscan/{case}/expected.json").read_text())
    listed = reference["runs"]["spatial"]["clusters"]
    for ours, theirs in zip(result.clusters[:5], listed, strict=True):
        assert {ids[i] for i in ours.locations} == set(theirs["location_ids"])
        assert ours.score == pytest.approx(theirs["log_likelihood_ratio"], abs=1e-6)
        assert [[k + 1 for k in group] for group in ours.groups] == theirs["category_groups"]
        assert list(ours.observed) == theirs["observed"]
        assert ours.expected == pytest.approx(theirs["recomputed"]["expected"])
        assert ours.relative_risks == pytest.approx(theirs["relative_risk"], abs=0.0051)
        assert ours.monte_carlo_p_value == pytest.approx(theirs["p_value"], abs=0.01)
    assert_same_maxima(result, case, "spatial")
