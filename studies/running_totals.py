"""covid_us_counties, fed as running totals with its corrections: the alerts of each kind.

python -m studies.running_totals DATA_FOLDER [--quality-only]
"""

import csv
import gzip
import sys
from collections import Counter
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from studies.quality_rates import rates
from studies.quality_sets import load, timeline_of
from surveil.evaluation.backtest import Backtest
from surveil.parallel.local_pool import Workers
from surveil.quality import review

FIRST, DAYS = date(2020, 1, 22), 303
OUTBREAKS = {
    "Cass IN": ("18017", date(2020, 4, 27)),
    "Dakota NE": ("31043", date(2020, 4, 23)),
    "Nobles MN": ("27105", date(2020, 4, 29)),
    "Trousdale TN": ("47169", date(2020, 5, 1)),
    "Marion OH": ("39101", date(2020, 4, 19)),
    "Pickaway OH": ("39129", date(2020, 4, 20)),
    "Bledsoe TN": ("47007", date(2020, 4, 23)),
}


def write_totals(folder: Path, path: Path) -> None:
    """A row for each county on each day that its total changed, up or down."""
    changes: Counter[tuple[str, str]] = Counter()
    with (
        gzip.open(folder / "counts.csv.gz", "rt") as ups,
        (folder / "corrections.csv").open() as downs,
    ):
        for row in (*csv.DictReader(ups), *csv.DictReader(downs)):
            changes[row["location"], row["date"]] += int(row["count"])
    totals: Counter[str] = Counter()
    with path.open("w") as file:
        file.write("location,date,count\n")
        for (location, day), change in sorted(changes.items()):
            totals[location] += change
            file.write(f"{location},{day},{totals[location]}\n")
    print(f"The last totals come to {totals.total():,}.")


def main(folder: Path, quality_only: bool) -> None:
    with TemporaryDirectory() as scratch:
        write_totals(folder, path := Path(scratch) / "totals.csv")
        stream, reports = load(path, folder / "locations.csv", period="day", counts="cumulative")
    timeline, calendar = timeline_of(stream, reports), stream.calendar
    periods = range(calendar.period_of(FIRST), calendar.period_of(FIRST + timedelta(DAYS)))
    for name, (location, day) in OUTBREAKS.items():
        period = calendar.period_of(day)
        counts = review(stream, timeline, period, calendar.end(period)).snapshot.series.counts
        print(f"{name}: {counts[-1, stream.geography.index[location]]:.0f} scanned on {day}")
    if quality_only:
        print(rates(folder.name, stream, timeline))
        return
    lowest = 0.0
    for period in periods:
        counts = timeline.snapshot(period, calendar.end(period)).series.counts
        lowest = min(lowest, np.nanmin(counts))
    print(f"Lowest count in any snapshot: {lowest:.0f}. The last holds {np.nansum(counts):,.0f}.")
    outcome = Backtest(stream, timeline, periods, Workers()).outcome()
    told = Counter(
        (event["details"].get("check", "cluster"), event["event"]) for event in outcome.events
    )
    for (kind, event), number in sorted(told.items()):
        print(kind, event, number, sep=" | ")


if __name__ == "__main__":
    main(Path(sys.argv[1]) / "covid_us_counties", "--quality-only" in sys.argv)
