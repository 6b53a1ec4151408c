"""The size of scan that a service or a backtest runs all day: 411 districts of uneven size."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.scan_workloads import REPLICATES, fastest
from surveil.domain.forecasts import ParameterDraws
from surveil.scans import nearest_zones, scan

_LOCATIONS = 411


@dataclass(frozen=True)
class _UncertainLevels:
    def draw(self, rng: np.random.Generator, n: int) -> ParameterDraws:
        return ParameterDraws(rng.gamma(50, 1 / 50, (n, 1, _LOCATIONS)))


def main() -> None:
    print(f"\nnegbin-lr on {_LOCATIONS} locations, zones ≤ 15, 4 durations, dispersion 3")
    rng = np.random.default_rng(3)
    zones = nearest_zones(rng.random((_LOCATIONS, 2)), 15)
    for median in (0.2, 2, 20):
        expected = median * rng.lognormal(0, 0.8, _LOCATIONS)
        counts = rng.poisson(expected * rng.gamma(3, 1 / 3, (4, _LOCATIONS)))
        run = partial(scan, counts, expected, zones, "negbin-lr", dispersion=3)
        run(1, posterior=_UncertainLevels())
        run(1)
        print(
            f"  median expected {median:3}: data alone {1000 * fastest(partial(run, 0)):.1f} ms, "
            f"plug-in {fastest(partial(run, REPLICATES)):.3f} s, predictive "
            f"{fastest(partial(run, REPLICATES, posterior=_UncertainLevels())):.3f} s"
        )


if __name__ == "__main__":
    main()
