"""Speed of the latent models, in CPU time on one thread. Run as ``python -m benchmarks.latent``."""

import csv
import gzip
import time
import timeit
from pathlib import Path

import numpy as np

from studies.latent_series import HEMOPTYSIS
from surveil.latent import (
    MapWatch,
    fit_latent_spatial,
    fit_latent_temporal,
    neighbourhoods,
    outbreak_log_odds,
    outbreak_p_values,
    watch_outbreak,
)

ROTAVIRUS = Path(__file__).resolve().parents[2] / "shared/data/rota_germany"
WEEKLY = {"mean_wait": 104, "mean_length": 4}


def milliseconds(function, *arguments, repeat=7, **options):
    """The median of several calls, after one to warm up."""
    timer = timeit.Timer(lambda: function(*arguments, **options), timer=time.process_time)
    return 1000 * float(np.median(timer.repeat(repeat + 1, number=1)[1:]))


def planted(periods, cases):
    rates = np.ones(periods)
    rates[periods // 4 : periods // 2] = 3
    return np.random.default_rng(1).multinomial(cases, rates / rates.sum())


def prospective():
    rng = np.random.default_rng(1)
    for periods in (10, 200):
        spent = milliseconds(watch_outbreak, rng.poisson(5, periods), 5, 10, **WEEKLY)
        print(f"watch_outbreak, {periods} periods: {spent:.2f} ms")
    expected = rng.uniform(1, 9, (52, 3000))
    spent = milliseconds(outbreak_log_odds, rng.poisson(expected), expected, 10, **WEEKLY)
    print(f"outbreak_log_odds, 52 periods of 3,000 series: {spent:.0f} ms")
    for series, routine, rare in ((1, -6, 1), (400, 0, 6)):
        for name, odds in (("routine", routine), ("all 999 replicates", rare)):
            spent = milliseconds(
                outbreak_p_values, [odds], expected[:8, :series], 10, repeat=1, **WEEKLY
            )
            print(f"outbreak_p_values, 8 periods of {series} series, {name}: {spent:.1f} ms")
    for locations in (400, 3000):
        windows = neighbourhoods(rng.random((locations, 2)), max_locations=50)
        means = expected[:4, :locations]
        watch, counts = MapWatch(windows, means, 10, **WEEKLY), rng.poisson(means).astype(float)
        spent = milliseconds(lambda w=watch, c=counts: next(w.places(c)))
        print(f"MapWatch, 4 periods of {locations:,} locations: {spent:.1f} ms, as each replicate")


def temporal():
    for name, counts in (("hemoptysis", HEMOPTYSIS), ("one cluster", planted(365, 100))):
        # In turn, so that both meet the same load. EM's time varies much with its seed.
        exact, sampled = np.mean(
            [
                (
                    milliseconds(fit_latent_temporal, counts, repeat=15),
                    milliseconds(fit_latent_temporal, counts, method="mcem", seed=seed, repeat=1),
                )
                for seed in range(8)
            ],
            axis=0,
        )
        several = milliseconds(fit_latent_temporal, counts, clusters=range(1, 5))
        print(
            f"365 periods, {name}: exact {exact:.1f} ms, Monte Carlo EM {sampled:.0f} ms, "
            f"ratio {sampled / exact:.0f}; k = 1 to 4 {several:.0f} ms"
        )
    base = milliseconds(fit_latent_temporal, planted(365, 100))
    for periods, cases in ((3650, 100), (36_500, 100), (365, 10**4), (365, 10**6), (365, 10**8)):
        spent = milliseconds(fit_latent_temporal, planted(periods, cases), repeat=3)
        print(
            f"{periods:,} periods, {cases:,} cases: {spent / base:.1f} times 365 periods, 100 cases"
        )


def spatial():
    if not ROTAVIRUS.is_dir():
        print(f"spatial: skipped, as {ROTAVIRUS} is absent")
        return
    with (ROTAVIRUS / "locations.csv").open(encoding="utf-8") as file:
        districts = list(csv.DictReader(file))
    table = np.array([[d["lat"], d["lon"], d["population"]] for d in districts], dtype=float)
    cases = dict.fromkeys((d["location"] for d in districts), 0)
    with gzip.open(ROTAVIRUS / "counts.csv.gz", "rt") as file:
        for location, date, count in csv.reader(file):
            if date.startswith("2019-03"):
                cases[location] += int(count)
    data = list(cases.values()), table[:, :2], table[:, 2]
    for name, options in {
        "k = 1": {},
        "k = 1 to 3": {"clusters": range(1, 4)},
        "k = 1 to 3, ellipses": {"clusters": range(1, 4), "shape": "ellipse"},
    }.items():
        spent = milliseconds(fit_latent_spatial, *data, spherical=True, repeat=3, **options)
        print(f"411 districts, rotavirus in March 2019, {name}: {spent:.0f} ms")
    shifts = iter(np.arange(1, 9) * 1e-6)
    spent = milliseconds(
        lambda: fit_latent_spatial(data[0], data[1] + next(shifts), data[2], spherical=True)
    )
    print(f"411 districts, k = 1, first fit on a map: {spent:.0f} ms")


if __name__ == "__main__":
    prospective()
    temporal()
    spatial()
