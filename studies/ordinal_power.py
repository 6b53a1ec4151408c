"""Wen and Kedem's (2009) power study on ordinal data: quantized normal values in 18 states."""

import argparse
from collections import Counter
from typing import NamedTuple

import numpy as np

from surveil.scans import circular_zones, scan, scan_density_ratio, scan_ordinal

LEVEL = 0.05
CASES_A_STATE = 130

# The paper shows its states only on a map. These are rough centres of 18 in the same region.
STATES = {
    "AL": (32.8, -86.8),
    "AR": (34.9, -92.4),
    "GA": (32.6, -83.4),
    "IA": (42.1, -93.5),
    "IL": (40.0, -89.2),
    "IN": (39.9, -86.3),
    "KS": (38.5, -98.4),
    "KY": (37.5, -85.3),
    "LA": (31.1, -92.0),
    "MO": (38.4, -92.5),
    "MS": (32.7, -89.7),
    "NC": (35.6, -79.4),
    "OH": (40.3, -82.8),
    "OK": (35.6, -97.5),
    "SC": (33.9, -80.9),
    "TN": (35.9, -86.4),
    "TX": (31.5, -99.3),
    "VA": (37.5, -78.9),
}


class Scenario(NamedTuple):
    """inside, outside: the normal law's mean and variance. states: how many are in the cluster."""

    name: str
    inside: tuple[float, float]
    outside: tuple[float, float]
    states: int


SCENARIOS = [
    Scenario("no cluster, II", (13, 4), (13, 4), 0),
    Scenario("no cluster, III", (6, 9), (6, 9), 0),
    *(Scenario("II", (13, 8), (13, 4), states) for states in (1, 4)),
    *(Scenario("III", (7.2, 13), (6, 9), states) for states in (1, 4)),
    *(Scenario("III small", (6.5, 13), (6, 9), states) for states in (1, 4)),
]


def one_run(scenario: Scenario, rng: np.random.Generator) -> dict[str, tuple[bool, bool]]:
    """For each method: whether it finds a cluster, and whether that is exactly the true one."""
    sizes = rng.poisson(CASES_A_STATE, len(STATES))
    places = np.arange(len(STATES)).repeat(sizes)
    truth = np.sort(rng.choice(len(STATES), scenario.states, replace=False))
    mean, variance = np.where(np.isin(places, truth)[:, None], scenario.inside, scenario.outside).T
    values = np.trunc(rng.normal(mean, np.sqrt(variance)))
    levels = np.unique(values, return_inverse=True)[1]
    table = np.zeros((len(STATES), levels.max() + 1))
    np.add.at(table, (places, levels), 1)

    zones = circular_zones(list(STATES.values()), population=sizes, spherical=True)
    shared = {"seed": int(rng.integers(2**32)), "direction": "both", "max_clusters": 1}
    drawn = shared | {"early_stop": True}
    poisson = scan(np.bincount(places, values), sizes, zones, "population", **drawn).clusters[0]
    ordinal = scan_ordinal(table, zones, **drawn).clusters[0]
    linear = scan_density_ratio(values, places, zones, tilt="linear", **drawn).clusters[0]
    ratio = scan_density_ratio(values, places, zones, **drawn).clusters[0]
    chi1 = scan_density_ratio(values, places, zones, 0, test="chi1", **shared).clusters[0]
    verdicts = {
        "Poisson": (poisson.monte_carlo_p_value, poisson.locations),
        "ordinal": (ordinal.monte_carlo_p_value, ordinal.locations),
        "x, permutation": (linear.monte_carlo_p_value, linear.locations),
        "LR, permutation": (ratio.monte_carlo_p_value, ratio.locations),
        "LR, q-value": (ratio.q_value, ratio.locations),
        "LR, Bonferroni": (ratio.bonferroni_p_value, ratio.locations),
        "χ1, q-value": (chi1.q_value, chi1.locations),
    }
    return {
        method: (p <= LEVEL, p <= LEVEL and locations == tuple(truth))
        for method, (p, locations) in verdicts.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500, help="with a cluster; 4 times without")
    runs = parser.parse_args().runs
    print(f"Data sets with a cluster at the level {LEVEL} (and with exactly the true state)\n")
    for number, scenario in enumerate(SCENARIOS):
        rng, repeats = np.random.default_rng(number), runs if scenario.states else 4 * runs
        found, exact = Counter[str](), Counter[str]()
        for _ in range(repeats):
            for method, (any_cluster, true_cluster) in one_run(scenario, rng).items():
                found[method] += any_cluster
                exact[method] += true_cluster
        if not number:
            print("| Data | States |", " | ".join(found), "|\n" + "|---" * (2 + len(found)) + "|")
        cells = [
            f"{found[method] / repeats:.{0 if scenario.states else 1}%}"
            + (f" ({exact[method] / repeats:.0%})" if scenario.states == 1 else "")
            for method in found
        ]
        print(f"| {scenario.name} | {scenario.states} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
