"""The totals of real data sets, and simulated ones, on which the baselines are compared."""

import csv
import gzip
from collections import Counter
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np

from surveil.domain.forecasts import Series
from surveil.domain.periods import Calendar

UNITS = {"covid_us_counties": "day", "hus_o104": "day", "nm_brain_cancer": "year"}
SEPARATE_SERIES = "rki_labelled"


def real_series(folder: Path) -> Iterator[tuple[str, Series]]:
    """Each data set's total, from its counts or its list of cases. Unrelated series stay apart."""
    for path in sorted([*folder.glob("*/counts.csv*"), *folder.glob("*/events.csv")]):
        name = path.parent.name
        calendar = Calendar.named(UNITS.get(name, "week"))
        sums: dict[str, Counter[str]] = {}
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                key = row["location"] if name == SEPARATE_SERIES else name
                sums.setdefault(key, Counter())[row["date"]] += int(row.get("count", 1))
        for by_date in sums.values():
            periods = np.array([calendar.period_of(date.fromisoformat(day)) for day in by_date])
            totals = np.bincount(periods - periods.min(), list(by_date.values()))
            yield name, Series(calendar, int(periods.min()), totals[:, None])


def simulated_series() -> Iterator[tuple[str, Series]]:
    """Negative binomial totals with a season, a drifting level, weekdays and holidays."""
    rng = np.random.default_rng(1)
    for name, unit, years, level, season, drift in [
        ("simulated flat", "week", 10, 10, 0.0, 0.0),
        ("simulated seasonal", "week", 10, 100, 0.8, 0.02),
        ("simulated daily", "day", 4, 80, 0.4, 0.005),
        ("simulated monthly", "month", 20, 60, 0.5, 0.03),
    ]:
        calendar = Calendar.named(unit)
        time = np.arange(int(years * calendar.per_year))
        logs = season * np.sin(2 * np.pi * time / calendar.per_year)
        means = level * np.exp(logs + rng.normal(0, drift, len(time)).cumsum())
        holidays = (rng.random(len(time)) < 0.025) * float(unit == "day")
        if unit == "day":
            means *= np.array([1.3, 1.2, 1.1, 1.1, 1.1, 0.7, 0.5])[time % 7] * 0.5**holidays
        counts = rng.negative_binomial(50, 50 / (50 + means))[:, None].astype(float)
        yield name, Series(calendar, calendar.period_of(date(2001, 1, 1)), counts, None, holidays)
