"""Alerts a year in a stream's first two years, at the default budget.

Run it as ``python -m studies.young_streams [NAME ...]``. docs/alert-budget.md has its table.
"""

import sys
from datetime import date

import numpy as np

from studies.alert_budget import INJECTED, real
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.evaluation.backtest import Backtest
from surveil.evaluation.simulation import Feed
from surveil.evaluation.workers import Workers

# The first scan that can run, the first that is calibrated, and the end.
EDGES = np.array([11, 40, 104])
STRIDE = 29


def opening_weeks(stream, first, counts):
    feed = Feed(stream.calendar, stream.geography, first, np.nan_to_num(counts), ())
    timeline = stream.timeline(Versions.received(feed.reports(), FOR_EVER))
    events = (
        Backtest(stream, timeline, range(first, first + len(counts)), Workers()).outcome().events
    )
    opened = (e["as_of"] for e in events if (e["event"], e["kind"]) == ("opened", "cluster"))
    return [stream.calendar.period_of(date.fromisoformat(day)) - 1 - first for day in opened]


def main(names):
    print("| stream | starts | weeks 12 to 40 | weeks 41 to 104 |\n|---|---|---|---|")
    for name in names:
        stream, timeline = real(name)
        series = timeline.snapshot(int(timeline.period[-1]), FOR_EVER - 1).series
        starts = range(0, len(series) - EDGES[-1], STRIDE)
        weeks = [
            week
            for start in starts
            for week in opening_weeks(
                stream, series.first_period + start, series.counts[start : start + EDGES[-1]]
            )
        ]
        years = len(starts) * np.diff(EDGES) / stream.calendar.per_year
        rates = " | ".join(f"{rate:.1f}" for rate in np.histogram(weeks, EDGES)[0] / years)
        print(f"| {name} | {len(starts)} | {rates} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [*INJECTED, "salm_newport"])
