"""The simulations of Sun (2008) and of Xie, Sun and Naus (2009), with their figures beside ours.

Run as ``python -m studies.latent_simulations [time] [space] [size] [limit] [--scale 0.1]``.
"""

import argparse
import time
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from surveil.latent import fit_latent_spatial, fit_latent_temporal

PERIODS = 250
MEASURES = ("power", "sensitivity", "specificity", "AIC right", "BIC right")


@dataclass(frozen=True)
class Design:
    """Each cluster is a centre, a radius and α. ``published`` has the papers' MEASURES, in %."""

    name: str
    cases: int
    clusters: tuple
    published: tuple = ()

    @property
    def in_time(self):
        return len(self.clusters[0][0]) == 1

    def rates(self, points):
        rates = np.ones(len(points))
        for centre, radius, alpha in self.clusters:
            rates[np.linalg.norm(points - centre, axis=1) < radius] = alpha
        return rates

    def uniform(self, rng, cases):
        return rng.random((cases, 1)) if self.in_time else rng.random((cases, 2)) * (2, 1)

    def draw(self, rng):
        points = self.uniform(rng, 20 * self.cases)
        return points[4 * rng.random(len(points)) < self.rates(points)][: self.cases]

    def fit(self, points, clusters, **options):
        """The fit, and which points it puts in a cluster."""
        if self.in_time:
            times = points[:, 0]
            options = {"periods": PERIODS} | options
            fit = fit_latent_temporal(times=times, window=(0, 1), clusters=clusters, **options)
            inside = [(c.span[0] <= times) & (times < c.span[1]) for c in fit.clusters]
        else:
            fit = fit_latent_spatial(
                points=points, region=[(0, 0), (2, 1)], clusters=clusters, **options
            )
            inside = [np.isin(fit.point_locations, c.locations) for c in fit.clusters]
        return fit, np.any(inside, axis=0)


def interval(start, end, alpha):
    return ((start + end) / 2,), (end - start) / 2, alpha


TIME = (
    Design("one cluster", 100, (interval(0.258, 0.494, 3),), (99.3, 96.2, 95.2, 94, 99.7)),
    Design(
        "two clusters",
        150,
        (interval(0.244, 0.319, 3.5), interval(0.478, 0.75, 3)),
        (99, 95.2, 89.3, 67.7, 61.3),
    ),
    Design(
        "three clusters",
        180,
        (interval(0.092, 0.283, 3), interval(0.49, 0.584, 3.25), interval(0.743, 0.891, 3.5)),
    ),
)
SPACE = (
    Design("one circle", 100, (((0.424, 0.426), 0.427, 3.5),), (99.5, 96.6, 86.6, 76, 93.5)),
    Design(
        "two circles",
        150,
        (((0.099, 0.601), 0.248, 3.5), ((1.379, 0.355), 0.194, 4)),
        (74, 89.3, 92, 29.5, 19.5),
    ),
)


def percent(values):
    return f"{100 * np.mean(values):.1f} ± {100 * stats.sem(np.array(values, float)):.1f}"


def accuracy(design, trials, choices, ks, **options):
    """Power is by two-sided χ² at 5%, as in the papers. k is chosen in the first ``choices``."""
    rng, k, seen = np.random.default_rng(1), len(design.clusters), defaultdict(list)
    for trial in range(trials):
        points = design.draw(rng)
        truth = design.rates(points) > 1
        fit, inside = design.fit(points, k, **options)
        seen["power"].append(2 * fit.log_likelihood_ratio > stats.chi2.isf(0.05, k))
        seen["Wald power"].append(np.mean([c.wald_p_value <= 0.05 for c in fit.clusters]))
        seen["sensitivity"].append(inside[truth].mean())
        seen["specificity"].append(1 - inside[~truth].mean())
        seen["not converged"].append(fit.status == "not converged")
        if trial < choices:
            table = design.fit(points, ks, **options)[0].table
            seen["AIC right"].append(min(table, key=lambda row: row.aic).clusters == k)
            seen["BIC right"].append(min(table, key=lambda row: row.bic).clusters == k)
    print(f"{design.name}, {options['alternative']}, {trials} data sets ({choices} for k)")
    theirs = dict(zip(MEASURES, design.published, strict=False))
    for measure in (*MEASURES, "Wald power", "not converged"):
        print(f"  {measure:14}{percent(seen[measure]):>12}   papers {theirs.get(measure, '–')}")


def limit(design, trials):
    """One cluster in time, against the posterior of every interval at the true α."""
    rng, alpha, seen = np.random.default_rng(3), design.clusters[0][2], defaultdict(list)
    first, end = np.triu_indices(PERIODS + 1, 1)
    for _ in range(trials):
        points = design.draw(rng)
        truth, period = design.rates(points) > 1, (points[:, 0] * PERIODS).astype(int)
        before = np.append(0, np.bincount(period, minlength=PERIODS).cumsum())
        logs = (before[end] - before[first]) * np.log(alpha)
        logs -= len(points) * np.log1p((alpha - 1) * (end - first) / PERIODS)
        starts, ends = (
            np.bincount(edge, special.softmax(logs), PERIODS + 1) for edge in (first, end)
        )
        found = {
            "ours": design.fit(points, 1, alternative="dense", bounds="median")[1],
            "true α": (starts - ends).cumsum()[period] > 0.5,
        }
        for name, inside in found.items():
            seen[name, "sensitivity"].append(inside[truth].mean())
            seen[name, "specificity"].append(1 - inside[~truth].mean())
    for (name, measure), values in seen.items():
        low, median = 100 * np.quantile(values, [0.25, 0.5])
        print(
            f"{name}, {measure}: {percent(values)}, quartile {low:.1f}, median {median:.1f},",
            f"standard error of 300 data sets {100 * np.std(values) / 300**0.5:.1f}",
        )


def size(design, trials, **options):
    """With 19 replicates a test rejects at 5% when the data beat them all."""
    rng, k = np.random.default_rng(2), len(design.clusters)
    fits = [
        design.fit(design.uniform(rng, design.cases), k, replicates=19, seed=trial, **options)[0]
        for trial in range(trials)
    ]
    print(
        f"size at 5%, {design.name}, {options}, {trials} data sets:",
        f"Monte Carlo {percent([fit.p_value <= 0.05 for fit in fits])},",
        f"χ² {percent([fit.chi_square_p_value <= 0.05 for fit in fits])},",
        f"first cluster {percent([fit.clusters[0].p_value <= 0.05 for fit in fits])},",
        f"its Wald test {percent([fit.clusters[0].wald_p_value <= 0.05 for fit in fits])}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["time", "space", "size", "limit"])
    parser.add_argument("--scale", type=float, default=1, help="multiplies the data sets")
    arguments = parser.parse_args()

    def many(trials):
        return max(2, round(trials * arguments.scale))

    for part in arguments.parts:
        started = time.process_time()
        if part == "time":
            for design in TIME:
                for alternative in ("dense", "two-sided"):
                    accuracy(design, many(300), many(200), range(1, 5), alternative=alternative)
        elif part == "space":
            for design in SPACE:
                accuracy(design, many(300), many(150), range(1, 4), alternative="dense")
        elif part == "size":
            size(TIME[0], many(1000), periods=100)
            size(TIME[0], many(1000), periods=100, alternative="dense")
            size(TIME[1], many(500), periods=100)
            size(SPACE[0], many(1000), grid=400)
            size(SPACE[1], many(400), grid=400)
        elif part == "limit":
            limit(TIME[0], many(1500))
        else:
            parser.error(f"{part} is not time, space, size or limit")
        print(f"{part}: {time.process_time() - started:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
