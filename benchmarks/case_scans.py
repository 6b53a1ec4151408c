"""The Bernoulli, ordinal and density-ratio scans on W1's zones, as ratios measured in one run.

Set SATSCAN to the path of SaTScan's batch program to compare the ordinal scan with it too.
"""

import time
from functools import partial

import numpy as np
from scipy.special import expit

from benchmarks.scan_satscan import compare
from benchmarks.scan_workloads import REPLICATES, W1, fastest
from surveil.domain.arrays import Bools, Floats
from surveil.scans import scan, scan_density_ratio, scan_ordinal

CASES = 20_000
_SAMPLED_WINDOWS = 100


def logistic_ratio(design: Floats, inside: Bools) -> float:
    """Twice the log likelihood ratio of a general logistic regression, by Newton's method."""
    theta = np.zeros(design.shape[1])
    theta[0] = np.log(inside.mean() / (1 - inside.mean()))

    def likelihood() -> float:
        eta = design @ theta
        return float(eta[inside].sum() - np.logaddexp(0, eta).sum())

    null = likelihood()
    for _ in range(25):
        chances = expit(design @ theta)
        gradient = design.T @ (inside - chances)
        step = np.linalg.solve(design.T * (chances * (1 - chances)) @ design, gradient)
        theta += step
        if step @ gradient < 1e-9:
            break
    return 2 * (likelihood() - null)


def _counts() -> None:
    rng, shape = np.random.default_rng(1), (W1.periods, W1.locations)
    W1.scan("poisson", 1)
    poisson = fastest(partial(W1.scan, "poisson"))
    print(f"  {'poisson':36} {poisson:7.3f} s")
    runs = {}
    for size, chance in ((2000, 0.001), (20, 0.1), (4, 0.5)):
        counts = rng.binomial(size, chance, shape)
        runs[f"bernoulli, {chance:.1%} of {size} a cell"] = partial(
            scan, counts, None, W1.zones, "bernoulli", denominator=size
        )
    levels = rng.poisson(W1.mean * np.array([0.4, 0.3, 0.2, 0.1]), (*shape, 4))
    runs["ordinal, 4 categories"] = partial(scan_ordinal, levels, W1.zones)
    for name, run in runs.items():
        run(replicates=1, max_duration=1)
        taken = fastest(partial(run, max_duration=W1.duration))
        print(f"  {name:36} {taken:7.3f} s  {taken / poisson:.1f}× poisson")
    top = scan_ordinal(levels, W1.zones, 0, max_duration=W1.duration).clusters[0]
    compare(W1, "ordinal", levels, top, taken)


def _values(name: str, values: Floats, periods: int) -> None:
    rng, duration = np.random.default_rng(2), min(W1.duration, periods)
    places, times = rng.integers(W1.locations, size=CASES), rng.integers(periods, size=CASES)
    run = partial(
        scan_density_ratio, values, places, W1.zones, periods=times, max_duration=duration
    )
    result = run(replicates=1)
    z = (values - values.mean()) / values.std()
    design, top = np.column_stack([np.ones(CASES), z, z * z]), result.clusters[0]
    theirs = logistic_ratio(
        design, np.isin(places, top.locations) & (times >= periods - top.duration)
    )
    if abs(theirs - top.score) > 1e-5:
        raise SystemExit(f"The logistic regression gives {theirs}, and the scan {top.score}.")
    zones, masks = list(W1.zones), list[Bools]()
    while len(masks) < _SAMPLED_WINDOWS:
        zone, first = zones[rng.integers(len(zones))], periods - 1 - rng.integers(duration)
        if (inside := np.isin(places, zone) & (times >= first)).sum() >= 5:
            masks.append(inside)
    start = time.process_time()
    for inside in masks:
        logistic_ratio(design, inside)
    separate = (time.process_time() - start) / len(masks) * result.windows
    fits, whole = (fastest(partial(run, replicates=n)) for n in (0, REPLICATES))
    print(
        f"  {name}, {periods} periods, {result.windows:,} windows: fits {fits:.3f} s, "
        f"with permutations {whole:.3f} s; a regression for each {separate:.0f} s "
        f"(from {len(masks)} of them), {separate / fits:,.0f}× as long"
    )


def main() -> None:
    print(f"\nCase scans on W1's zones: {REPLICATES} replicates, one thread, CPU time")
    _counts()
    print(f"\nThe density-ratio scan of {CASES:,} cases, with the tilt (x, x²)")
    values = np.random.default_rng(3).gamma(5, 8, CASES)
    for periods in (1, W1.duration, W1.periods):
        _values("continuous", values, periods)
    _values("whole years", np.floor(values), W1.periods)


if __name__ == "__main__":
    main()
