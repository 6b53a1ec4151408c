"""Are outbreaks found sooner with the delay correction than by waiting for complete weeks?

python -m studies.delay_correction DATA_FOLDER

salm_all_onset is replayed as it was reported. Each way of scanning gets the budget that brings its
alerts on the real counts nearest to two a year. An outbreak then raises the cases of four weeks by
a factor, and they are reported as late as the real ones. It is found by the first alert that
overlaps it, in a scan that had none without it.
"""

import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from studies.quality_sets import salmonellosis, timeline_of
from surveil.config.streams import Stream
from surveil.detection.analysis import judged, search
from surveil.detection.replay import scan_times
from surveil.domain.reports import Reports
from surveil.evaluation.backtest import Backtest, undecided
from surveil.parallel.local_pool import Workers

WAYS = {
    "corrected": {},
    "uncorrected": {"delay": "ignore"},
    "wait 2 weeks": {"delay": "ignore", "lag": 2},
    "wait 4 weeks": {"delay": "ignore", "lag": 4},
    "wait 10 weeks": {"delay": "ignore", "lag": 10},
}
FACTORS = (1.5, 2.0)
RATE = 2.0
BUDGETS = (1, 1.5, 1.75, 2, 2.25, 2.5, 3, 4)
WEEKS, FOLLOWED, OUTBREAKS = 4, 9, 60


def with_outbreak(stream: Stream, reports: Reports, start: int, factor: float) -> Reports:
    week = stream.calendar.periods_of(reports.day) - start
    means = (factor - 1) * reports.count * ((week >= 0) & (week < WEEKS))
    return replace(reports, count=reports.count + np.random.default_rng(start).poisson(means))


def days_to_find(
    stream: Stream, test: Backtest, anyway: set[int], reports: Reports, start: int
) -> float:
    """From the outbreak's first day. Infinite if it is missed."""
    calendar, timeline = stream.calendar, timeline_of(stream, reports)
    first, last = calendar.first_day(start), calendar.last_day(start + WEEKS - 1)
    for period in sorted(set(range(start, start + FOLLOWED)) - anyway):
        now, calibration = scan_times(stream, timeline, period)[0], test.calibrations[period]
        if names := undecided(stream, calibration, search(stream, timeline, period, now)):
            found = judged(stream, search(stream, timeline, period, now, names), calibration)
            if any(f.alert and f.start <= last and f.end >= first for f in found.findings):
                return (calendar.date_at(now) - first).days
    return np.inf


def main(folder: Path) -> None:
    print("way | alerts a year | factor | found | within 3 weeks | within 5 weeks | median days")
    for way, settings in WAYS.items():
        stream, reports = salmonellosis(folder, **settings)
        periods = range(*(stream.calendar.period_of(date(year, 1, 1)) for year in (2005, 2015)))
        test = Backtest(stream, timeline_of(stream, reports), periods, Workers())
        outcomes = {budget: test.under(alerts_per_year=budget).outcome() for budget in BUDGETS}
        budget = min(outcomes, key=lambda each: abs(outcomes[each].alerts_per_year - RATE))
        outcome = outcomes[budget]
        stream = replace(
            stream, settings=stream.settings.model_copy(update={"alerts_per_year": budget})
        )
        anyway = {scan.period for scan in outcome.scans if any(f.alert for f in scan.findings)}
        starts = np.linspace(periods.start, periods.stop - FOLLOWED, OUTBREAKS).astype(int).tolist()
        for factor in FACTORS:
            planted = ((with_outbreak(stream, reports, start, factor), start) for start in starts)
            days = np.array([days_to_find(stream, test, anyway, *each) for each in planted])
            shares = (f"{np.mean(days <= limit):.0%}" for limit in (1000, 21, 35))
            rate, median = f"{outcome.alerts_per_year:.1f}", f"{np.median(days):.0f}"
            print(way, rate, factor, *shares, median, sep=" | ", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
