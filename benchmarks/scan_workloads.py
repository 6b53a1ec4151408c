"""The synthetic inputs of the scan benchmarks, and a clock."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.scans import ScanResult, Zones, nearest_zones, scan

REPLICATES = 999
DENOMINATOR = 20

_ARGUMENTS: dict[str, dict[str, float]] = {
    "negbin": {"dispersion": 5.0},
    "negbin-emerging": {"dispersion": 5.0},
    "negbin-lr": {"dispersion": 5.0},
    "zip": {"zero_probability": 0.15},
    "bernoulli": {"denominator": DENOMINATOR},
}


@dataclass(frozen=True)
class Workload:
    """Locations uniform in a square, with Poisson counts of one mean."""

    name: str
    locations: int
    size: int
    duration: int
    mean: float
    periods: int
    seed: int

    @cached_property
    def data(self) -> tuple[Floats, Ints]:
        """The positions [L, 2] and the counts [periods, L]."""
        rng = np.random.default_rng(self.seed)
        xy = rng.random((self.locations, 2))
        return xy, rng.poisson(self.mean, (self.locations, self.periods)).T

    @cached_property
    def zones(self) -> Zones:
        return nearest_zones(self.data[0], self.size)

    def scan(self, statistic: str, replicates: int = REPLICATES, **options: Any) -> ScanResult:
        expected = None if statistic in ("population", "permutation", "bernoulli") else self.mean
        options = {"max_duration": self.duration, **_ARGUMENTS.get(statistic, {}), **options}
        return scan(self.data[1], expected, self.zones, statistic, replicates, **options)


W1 = Workload("W1", locations=400, size=25, duration=8, mean=2.0, periods=52, seed=1)
W2 = Workload("W2", locations=3000, size=50, duration=14, mean=0.5, periods=90, seed=2)


def fastest(run: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    """The least seconds in up to 9 runs, which stop once they have taken 3 seconds."""
    times: list[float] = []
    while len(times) < 9 and sum(times) < 3:
        start = clock()
        run()
        times.append(clock() - start)
    return min(times)
