"""Kjellson's (2015, chapter 4) simulation study, and false alarms with predictive replicates.

    python -m studies.kjellson [BASELINES]

He drew one baseline. Every figure here is a mean over fresh ones: 200 for false alarms by default,
and a tenth as many for outbreaks.
"""

import sys
from dataclasses import dataclass
from itertools import product

import numpy as np

from surveil import nearest_zones, scan
from surveil.baselines import forecast
from surveil.domain.forecasts import Series
from surveil.domain.periods import Calendar

SIDE, WEEKS, LEVEL, REPLICATES = 14, 15, 0.02, 999
NULL_SETS, OUTBREAKS = 25, 15
AREAS, DURATIONS, SEVERITIES = "ABCD", (1, 3), (1.5, 2, 2.5)
GRID = np.array(list(product(range(SIDE), repeat=2)), float)
AREA = (GRID >= SIDE / 2) @ [2, 1]
CORNERS = (0, SIDE - 1, SIDE * (SIDE - 1), SIDE * SIDE - 1)
HIS = ("PO", "NB", "ZIP")


@dataclass(frozen=True)
class World:
    """One draw of the regions' parameters."""

    rng: np.random.Generator
    points: np.ndarray
    mean: np.ndarray
    zero: np.ndarray

    @classmethod
    def draw(cls, seed: int) -> "World":
        rng = np.random.default_rng(seed)
        high, often = np.isin(AREA, (1, 3)), np.isin(AREA, (0, 1))
        mean = rng.uniform(np.where(high, 15, 0.5), np.where(high, 30, 3.5))
        zero = rng.uniform(np.where(often, 0.5, 0.05), np.where(often, 0.65, 0.15))
        return cls(rng, GRID + rng.normal(0, 1e-3, GRID.shape), mean, zero)

    def counts(self, weeks: int, risk: np.ndarray | float = 1.0) -> np.ndarray:
        shape = weeks, len(GRID)
        return self.rng.poisson(self.mean * risk, shape) * (self.rng.random(shape) >= self.zero)

    def scans(self) -> dict[str, dict]:
        """The arguments of each scan, fitted to 15 fresh weeks."""
        past = self.counts(WEEKS).astype(float)
        mean = np.maximum(past.mean(axis=0), 0.5 / WEEKS)
        excess = np.maximum(past.var(axis=0, ddof=1) - mean, 1e-9)
        scans = {
            "PO": {"statistic": "poisson", "expected": mean},
            "NB": {"statistic": "negbin", "expected": mean, "dispersion": mean**2 / excess},
        }
        series = Series(Calendar("week"), 0, np.vstack([past, np.full(len(GRID), np.nan)]))
        for name in ("zip", "shrunken-zip"):
            fit = forecast(name, series, 1)
            zero = fit.zero_probability[0]
            law = {"expected": fit.expected[0] / (1 - zero), "zero_probability": zero}
            negbin = {"statistic": "negbin", "dispersion": fit.dispersion[0], **law}
            scans[f"negbin on {name}, plug-in"] = negbin
            scans[f"negbin on {name}, predictive"] = negbin | {"posterior": fit.posterior}
            if name == "zip":
                scans["ZIP"] = {"statistic": "zip", "complete_data": True, **law}
            else:
                scans[f"zip on {name}, plug-in"] = {"statistic": "zip", **law}
            scans[f"zip on {name}, predictive"] = {
                "statistic": "zip",
                "posterior": fit.posterior,
                **law,
            }
        return scans


class Test:
    """One scan's replicates, drawn once and used for many data sets."""

    def __init__(self, world: World, zones, weeks: int, arguments: dict) -> None:
        self.arguments = arguments | {"zones": zones}
        seed = int(world.rng.integers(2**32))
        result = scan(world.counts(weeks), replicates=REPLICATES, seed=seed, **self.arguments)
        self.maxima = result.replicate_maxima

    def cluster(self, counts: np.ndarray) -> set[int]:
        """The regions of the most likely cluster, if it is significant."""
        for top in scan(counts, replicates=0, max_clusters=1, **self.arguments).clusters:
            if (1 + (self.maxima >= top.score).sum()) / (1 + REPLICATES) <= LEVEL:
                return set(top.locations)
        return set()


def print_false_alarms(baselines: int) -> None:
    rates: dict[str, list[float]] = {}
    for seed in range(baselines):
        world = World.draw(seed)
        zones, scans = nearest_zones(world.points, 10), world.scans()
        quiet = [world.counts(3) for _ in range(NULL_SETS)]
        for name, arguments in scans.items():
            # The zip statistic costs several times as much as the others.
            if arguments["statistic"] != "zip" or seed % 4 == 0:
                test = Test(world, zones, 3, arguments)
                rates.setdefault(name, []).append(np.mean([bool(test.cluster(c)) for c in quiet]))
    print("| scan | baselines | false alarms, % | 10th to 90th centile |\n|---|---|---|---|")
    for name, each in rates.items():
        percent = 100 * np.array(each)
        error, (low, high) = percent.std() / len(each) ** 0.5, np.percentile(percent, [10, 90])
        rate = f"{percent.mean():.1f} ± {error:.1f}"
        print(f"| {name} | {len(each)} | {rate} | {low:.0f} to {high:.0f} |")


def print_outbreaks(baselines: int) -> None:
    found: dict[tuple, list[tuple[int, int]]] = {}
    for seed, weeks in product(range(baselines), DURATIONS):
        world = World.draw(seed)
        zones, scans = nearest_zones(world.points, 10), world.scans()
        tests = {name: Test(world, zones, weeks, scans[name]) for name in HIS}
        for (area, corner), severity in product(zip(AREAS, CORNERS, strict=True), SEVERITIES):
            true = np.argsort(((world.points - world.points[corner]) ** 2).sum(axis=1))[:5]
            risk = np.where(np.isin(np.arange(len(GRID)), true), severity, 1.0)
            for _ in range(OUTBREAKS):
                counts = world.counts(weeks, risk)
                for name, test in tests.items():
                    cluster = test.cluster(counts)
                    sizes = len(cluster), len(cluster & set(true))
                    found.setdefault((weeks, severity, name, area), []).append(sizes)
    measures = {
        "detected per 1000": lambda size, hit: f"{1000 * (size > 0).mean():.0f}",
        "precision": lambda size, hit: _mean(hit / np.maximum(size, 1), size),
        "recall": lambda size, hit: _mean(hit / 5, size),
        "F": lambda size, hit: _mean(2 * hit / (size + 5), size),
    }
    for title, measure in measures.items():
        print(f"\n{title}\n| weeks | q |", " | ".join(f"{name} A, B, C, D" for name in HIS), "|")
        print("|---|---|---|---|---|")
        for row in product(DURATIONS, SEVERITIES):
            cells = [
                ", ".join(measure(*np.transpose(found[*row, name, area])) for area in AREAS)
                for name in HIS
            ]
            print(f"| {row[0]} | {row[1]} |", " | ".join(cells), "|")


def _mean(values: np.ndarray, size: np.ndarray) -> str:
    """The mean over the outbreaks that were detected."""
    return f"{values[size > 0].mean():.2f}" if size.any() else "none"


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print_false_alarms(count)
    print_outbreaks(max(count // 10, 1))
