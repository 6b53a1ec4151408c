"""The case detectors on simulated line lists whose places and seasons have always differed."""

import argparse
import time
from collections import Counter

import numpy as np

from surveil.config.streams import Stream, StreamSettings
from surveil.detection.context import Context
from surveil.detection.detectors import run_detector
from surveil.domain.arrays import Floats
from surveil.domain.forecasts import Series
from surveil.domain.snapshots import Cases, Snapshot
from surveil.evaluation.simulation import grid

DETECTORS = ("bernoulli", "ordinal", "density-ratio")
GEOGRAPHY = grid(20)
WEEKS, WEEKLY, OUTBREAK_CASES, SHIFT = 52, 400, 20, 2.0
LEVEL = 0.05


def line_list(
    stream: Stream, rng: np.random.Generator, outbreak: bool
) -> tuple[Snapshot, set[str]]:
    """A snapshot, and the outbreak's locations.

    Each case's age, severity and test result follow from one standard normal number. Its mean has
    a slope across the map, a part for each place, and a season. An outbreak adds cases to five
    places over two weeks, with a mean that is higher by SHIFT.
    """
    xy, places = np.asarray(GEOGRAPHY.coordinates), len(GEOGRAPHY)
    sizes = rng.lognormal(0, 1, places)
    columns = rng.choice(places, WEEKS * WEEKLY, p=sizes / sizes.sum())
    rows, shifts = rng.integers(WEEKS, size=len(columns)), np.zeros(len(columns))
    zone = np.argsort(((xy - xy[rng.integers(places)]) ** 2).sum(axis=1), kind="stable")[:5]
    if outbreak:
        columns = np.append(columns, rng.choice(zone, OUTBREAK_CASES))
        rows = np.append(rows, rng.integers(WEEKS - 2, WEEKS, OUTBREAK_CASES))
        shifts = np.append(shifts, np.full(OUTBREAK_CASES, SHIFT))
    by_place = 0.03 * (xy[:, 0] - xy[:, 0].mean()) + rng.normal(0, 0.3, places)
    season = 0.4 * np.sin(2 * np.pi * (rows / WEEKS + rng.random()))
    latent: Floats = rng.normal(by_place[columns] + season + shifts)
    measures = {
        "value": np.floor((45 - 14 * latent).clip(0, 100)),
        "category": np.searchsorted([0, 0.8, 1.6], latent).astype(float),
        "outcome": (latent > 1.2).astype(float),
    }
    counts = np.zeros((WEEKS, places))
    np.add.at(counts, (rows, columns), 1)
    cases = Cases(rows, columns, measures, ("1", "2", "3", "4"))
    snapshot = Snapshot(
        0, Series(stream.calendar, 100_000 + int(rng.integers(5000)), counts), cases
    )
    return snapshot, {GEOGRAPHY.ids[column] for column in zone}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    runs = parser.parse_args().runs
    print(f"Scans with p ≤ {LEVEL}, of {runs} each\n")
    print(
        "| Detector | Comparison | No outbreak | Outbreak found | Search alone |\n"
        + "|---" * 5
        + "|"
    )
    for comparison in ("usual", "all"):
        settings = StreamSettings(name="study", period="week", comparison=comparison, replicates=99)
        stream, rng = Stream(settings, GEOGRAPHY), np.random.default_rng(1)
        alarms, found = Counter[str](), Counter[str]()
        for outbreak in (False, True) * runs:
            snapshot, zone = line_list(stream, rng, outbreak)
            for name in DETECTORS:
                findings = run_detector(Context(stream, snapshot, 99), name).findings
                rare = [f for f in findings if f.p_value <= LEVEL and not f.withheld]
                alarms[name] += bool(rare) and not outbreak
                local = (f for f in rare if not f.region_wide)
                found[name] += outbreak and any(zone.intersection(f.locations) for f in local)
        for name in DETECTORS:
            start = time.process_time()
            for _ in range(5):
                run_detector(Context(stream, snapshot), name)
            print(
                f"| `{name}` | `{comparison}` | {alarms[name] / runs:.0%} "
                f"| {found[name] / runs:.0%} | {(time.process_time() - start) * 1000 / 5:.0f} ms |",
                flush=True,
            )


if __name__ == "__main__":
    main()
