"""Tests the latent models on real outbreaks."""

import csv
from collections import Counter

import numpy as np

from surveil.latent import fit_latent_spatial, watch_outbreak
from tests.shared import shared


def rows(name):
    with shared(f"data/{name}").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def lat_lon(table):
    return [(float(row["lat"]), float(row["lon"])) for row in table]


def test_meningococcal_type_b_clusters_around_aachen():
    districts = rows("imd_events/locations.csv")
    fit = fit_latent_spatial(
        points=lat_lon(case for case in rows("imd_events/events.csv") if case["type"] == "B"),
        coordinates=lat_lon(districts),
        background=[float(district["population"]) for district in districts],
        spherical=True,
        replicates=19,
    )
    names = sorted(districts[i]["name"] for i in fit.clusters[0].locations)
    assert names == ["Aachen", "Aachen", "Düren", "Heinsberg"]
    assert fit.p_value == 1 / 20


def test_the_newport_outbreak_is_dated_as_it_runs_and_once_it_is_over():
    totals = Counter()
    for row in rows("salm_newport/counts.csv"):
        totals[row["date"]] += int(row["count"])
    weeks = sorted(week for week in totals if week >= "2011")
    before = np.array([count for week, count in totals.items() if week < "2011"])
    theta = before.mean() ** 2 / (before.var() - before.mean())

    def as_of(last):
        counts = [totals[week] for week in weeks if week <= last]
        return watch_outbreak(counts, before.mean(), theta, mean_wait=104, mean_length=4)

    assert as_of("2011-10-24").probability < 0.1
    during, after = as_of("2011-11-07"), as_of("2011-11-28")
    assert during.probability > 0.99
    assert weeks[during.start] == "2011-10-31"
    assert after.probability < 0.1
    assert weeks[after.end] == "2011-11-21"
