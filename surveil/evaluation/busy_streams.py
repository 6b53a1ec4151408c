"""Outbreaks injected throughout a history, to show whether they hide each other.

Outbreaks injected one at a time never enter the baselines or the calibration. These do, and they
are scored by the events that the tracker sends, which is what a user would see.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.events import Event
from surveil.domain.findings import clusters_in
from surveil.domain.timeline import FOR_EVER, Timeline
from surveil.evaluation.injection import KINDS, Planted, duration, plant
from surveil.evaluation.trials import Hit, Trial


@dataclass(frozen=True)
class Tally:
    """trials: one for each outbreak. other_alerts: the alerts that opened on none of them."""

    trials: Sequence[Trial]
    other_alerts: int

    @property
    def found(self) -> int:
        return sum(bool(trial.hits) for trial in self.trials)


def plant_throughout(
    stream: Stream, timeline: Timeline, kinds: Sequence[str], per_year: float, seed: int
) -> list[Planted]:
    """Returns so many outbreaks a year, of the kinds in turn, at random times and places."""
    calendar, rng = stream.calendar, np.random.default_rng([seed, len(KINDS)])
    first, stop, outbreaks = int(timeline.period[0]) + 1, int(timeline.period[-1]) + 1, []
    for number in range(round(per_year * (stop - first) / calendar.per_year)):
        length = duration(kind := kinds[number % len(kinds)], calendar)
        if first + length <= stop:
            start = int(rng.integers(first, stop - length + 1))
            periods = range(start, start + length)
            counts = timeline.snapshot(periods[-1], FOR_EVER - 1).series.counts
            if len(counts) >= length:
                outbreaks.append(plant(kind, calendar, stream.geography, counts, periods, rng))
    return outbreaks


def tally(
    stream: Stream, events: Sequence[Event], outbreaks: Sequence[Planted], scanned: range
) -> Tally:
    """Scores the outbreaks that lie wholly in the ``scanned`` periods.

    An outbreak is found if, while it lasts, an alert opens or is updated with a cluster that names
    one of its places. A cluster of the whole region names no place.
    """
    sent = [e for e in events if e["kind"] == "cluster" and e["event"] in ("opened", "updated")]
    reports = [_Report.of(stream, event, each) for event in sent for each in clusters_in(event)]
    trials = [
        Trial(outbreak.kind, _first_hits(stream, outbreak, reports), {})
        for outbreak in outbreaks
        if outbreak.periods[0] in scanned and outbreak.periods[-1] in scanned
    ]
    openings = [report for report in reports if report.event["event"] == "opened"]
    explained = {r.event["alert_id"] for r in openings if any(map(r.overlaps, outbreaks))}
    return Tally(trials, len({report.event["alert_id"] for report in openings} - explained))


@dataclass(frozen=True)
class _Report:
    """One cluster of one event."""

    event: Event
    detector: str
    columns: frozenset[int]
    periods: range

    @classmethod
    def of(cls, stream: Stream, event: Event, cluster: Mapping[str, Any]) -> "_Report":
        days = (date.fromisoformat(cluster[end]) for end in ("start", "end"))
        first, last = map(stream.calendar.period_of, days)
        columns = frozenset(stream.geography.index[each] for each in cluster["locations"])
        return cls(event, cluster["scored_by"], columns, range(first, last + 1))

    def overlaps(self, outbreak: Planted) -> bool:
        during = self.periods[0] <= outbreak.periods[-1] and outbreak.periods[0] <= self.periods[-1]
        return during and not self.columns.isdisjoint(outbreak.columns)


def _first_hits(stream: Stream, outbreak: Planted, reports: Sequence[_Report]) -> dict[str, Hit]:
    hits: dict[str, Hit] = {}
    began, everywhere = stream.calendar.first_day(outbreak.periods[0]), len(stream.geography)
    for report in reports:
        same_scale = (len(report.columns) == everywhere) == (len(outbreak.columns) == everywhere)
        if same_scale and report.periods[-1] in outbreak.periods and report.overlaps(outbreak):
            shared = len(report.columns.intersection(outbreak.columns))
            delay = (date.fromisoformat(report.event["as_of"]) - began).days
            hit = Hit(delay, shared / len(report.columns), shared / len(outbreak.columns))
            hits.setdefault(report.detector, hit)
    return hits
