"""A stream's counts by period and by location, as the small-count rule lets them be shown."""

import math
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import sqlalchemy as sa

from surveil.alerts.alert import Event
from surveil.alerts.small_counts import hide_outcome, shown_count, shown_total
from surveil.config.streams import Stream
from surveil.detection.detectors.latent_watch import WATCHED_DURATIONS
from surveil.store import alerts, browsing, outbreaks, scans
from surveil.web import models
from surveil.web.counts import Baseline, Columns, Counts, RecentCounts

# An alert's curve, in longest windows: before its first day, after its last, and the most up to it.
_WINDOWS_BEFORE, _WINDOWS_AFTER, _MOST_WINDOWS = 5, 2, 26


class Curves:
    """``row`` is the stream's in the store."""

    def __init__(
        self,
        connection: sa.Connection,
        recent: RecentCounts,
        stream: Stream,
        row: sa.Row[Any],
        threshold: int,
        now: int,
    ) -> None:
        self._connection, self._recent, self._stream = connection, recent, stream
        self._row, self._threshold, self._now = row, threshold, now

    def periods(self) -> range:
        """From the first one reported to the last complete one."""
        timeline, stop = self._counts.timeline, self._stream.calendar.last_complete(self._now) + 1
        return range(min(int(timeline.period[0]), stop) if len(timeline) else stop, stop)

    def series(self, periods: range) -> list[models.Point]:
        """The totals, with what their scans expected or else a forecast from today's data."""
        if not periods:
            return []
        last = scans.last_scan(self._connection, self._row.id)
        scanned = {}
        # Where reports come late, each scan expected only the first part of its period's cases.
        if last is None or not last.outcome["nowcast"]:
            totals = browsing.scanned_totals(self._connection, self._row.id, periods)
            scanned = {period: pair for period, pair in totals.items() if pair[1] is not None}
        due = self._stream.due_period(self._now)
        lacking = [period for period in periods if period not in scanned and period <= due]
        forecasts = self._forecast_totals(lacking) if lacking else {}
        observed, nowcasts = self._counts.observed(periods, None, self._now), self._nowcasts(last)
        points = []
        for period, cases in zip(periods, observed, strict=True):
            seen, expected = scanned.get(period, (None, forecasts.get(period)))
            point = self._point(period, cases, expected, seen)
            points.append(point.model_copy(update={"nowcast": nowcasts.get(str(point.start))}))
        return points

    def scanned_series(self, length: int) -> list[models.Point]:
        """The newest totals as the scans saw them, which takes no reading of the reports."""
        stop = self._stream.due_period(self._now) + 1
        periods = range(stop - length, stop)
        totals = browsing.scanned_totals(self._connection, self._row.id, periods)
        known = range(min(totals, default=stop), stop)
        return [self._point(p, *totals.get(p, (None, None))) for p in known]

    def curve(self, alert: models.AlertInFull) -> models.Curve:
        columns = _columns(self._stream, alert.latest)
        periods, baseline = self._baseline_around(alert, columns)
        observed = self._counts.observed(periods, columns, self._now)
        cells = zip(periods, observed, baseline.expected, strict=True)
        first = self.periods().start
        points = [self._point(*cell) for cell in cells if cell[0] >= first]
        return models.Curve(
            baseline=baseline.method,
            rounded_to=self._threshold or None,
            points=beside_members(points, alert.latest, self._threshold),
        )

    def members(self, alert: models.Alert) -> list[models.Member]:
        """The alert's locations, the greatest excess first.

        Where its event has no counts for them, they get the cases now known, and no baseline. Not
        so under the small-count rule: the event's total was not rounded to stand beside them.
        """
        event = alert.latest
        geography = self._stream.geography
        counts = {m["location"]: (m["observed"], m["expected"]) for m in event.get("members") or ()}
        if not counts and not self._threshold:
            cases = self._counts.by_location(_window(self._stream, event), self._now)
            counts = {i: (self._shown(cases[c]), None) for i, c in geography.index.items()}
        members = []
        for location in event["locations"]:
            observed, expected = counts.get(location, (None, None))
            name = location_name(self._stream, location)
            members.append(
                models.Member(location=location, name=name, observed=observed, expected=expected)
            )
        sign = -1 if (event["observed"] or 0) < (event["expected"] or 0) else 1
        return sorted(members, key=lambda m: sign * ((m.expected or 0) - (m.observed or 0)))

    def _baseline_around(
        self, alert: models.AlertInFull, columns: Columns
    ) -> tuple[range, Baseline]:
        """The total is watched over several lengths. The one that gave the alert is the nearest."""
        stream, window = self._as_scanned(alert), _window(self._stream, alert.latest)
        lengths = WATCHED_DURATIONS if columns is None else (1,)
        trusting, tried = alert.kind == "data_quality", []
        for size in sorted({max(each * stream.max_duration, len(window)) for each in lengths}):
            blocks = self._blocks_around(alert, size)
            periods = range(blocks[0].start, blocks[-1].stop)
            baseline = self._counts.baseline(stream, blocks, columns, self._now, trusting=trusting)
            inside = baseline.expected[window.start - periods.start : window.stop - periods.start]
            gap = abs(np.nansum(inside) - (alert.latest["expected"] or 0))
            tried.append((gap, periods, baseline))
        _, periods, baseline = min(tried, key=lambda each: each[0])
        return periods, baseline

    def _blocks_around(self, alert: models.AlertInFull, size: int) -> list[range]:
        """One ends with the alert's window, as its scan's forecast did, so that the figures agree.

        What follows the window is forecast from the same start, and so learns nothing from it.
        """
        stream, window = self._stream, _window(self._stream, alert.latest)
        longest = stream.max_duration
        began = min(_window(stream, event).start for event in alert.events)
        reach = min(window.stop - began + _WINDOWS_BEFORE * longest, _MOST_WINDOWS * longest)
        starts = range(window.stop - math.ceil(reach / size) * size, window.stop, size)
        blocks = [range(start, start + size) for start in starts]
        stop = min(window.stop + _WINDOWS_AFTER * longest, stream.due_period(self._now) + 1)
        return [*blocks, range(starts[-1], stop)] if stop > window.stop else blocks

    def _nowcasts(self, last: sa.Row[Any] | None) -> dict[str, models.Nowcast]:
        """The last scan's, by the first day of the period."""
        casts = hide_outcome(self._stream, last.outcome, self._threshold)["nowcast"] if last else ()
        return {
            cast["start"]: models.Nowcast(**{key: cast[key] for key in models.Nowcast.model_fields})
            for cast in casts
        }

    def _forecast_totals(self, periods: Sequence[int]) -> dict[int, float]:
        """In blocks with fixed edges, so that a value does not depend on the page it is on."""
        size, stop = (
            max(WATCHED_DURATIONS) * self._stream.max_duration,
            self._stream.due_period(self._now) + 1,
        )
        starts = range(periods[0] // size * size, periods[-1] + 1, size)
        blocks = [range(start, min(start + size, stop)) for start in starts]
        then, _ = outbreaks.with_confirmed(self._connection, self._stream)
        baseline = self._counts.baseline(then, blocks, None, self._now)
        return dict(enumerate(baseline.expected.tolist(), starts.start))

    def _shown(self, count: float | None) -> models.Count:
        if count is None or np.isnan(count):
            return None
        shown = shown_count(float(count), self._threshold)
        if shown is None:
            return None
        return int(shown) if shown == int(shown) else round(shown, 4)

    def _point(
        self,
        period: int,
        observed: float | None,
        expected: float | None,
        observed_at_scan: float | None = None,
    ) -> models.Point:
        shown = self._shown(observed)
        return models.Point(
            start=self._stream.calendar.first_day(period),
            end=self._stream.calendar.last_day(period),
            observed=shown,
            hidden=shown is None and observed is not None and not np.isnan(observed),
            expected=self._shown(expected),
            observed_at_scan=self._shown(observed_at_scan),
        )

    @cached_property
    def _counts(self) -> Counts:
        return self._recent.of(self._connection, self._stream, self._row)

    def _as_scanned(self, alert: models.Alert) -> Stream:
        """The stream with the outbreaks that were confirmed when the alert got its figures."""
        events = alerts.events_of(self._connection, alert.alert_id)
        told = [each.scan for each in events if each.body["event"] in ("opened", "updated")]
        scan = browsing.numbered_scan(self._connection, self._row.id, told[-1])
        entries = scan.outcome.get("confirmed", 0) if scan else None
        return outbreaks.with_confirmed(self._connection, self._stream, entries)[0]


def location_name(stream: Stream, location: str) -> str:
    """Its id, if it has left the geography."""
    column = stream.geography.index.get(location)
    return location if column is None else stream.geography.names[column]


def days_of(event: dict[str, Any]) -> tuple[date, date]:
    return date.fromisoformat(event["start"]), date.fromisoformat(event["end"])


def _window(stream: Stream, event: dict[str, Any]) -> range:
    first, last = (stream.calendar.period_of(day) for day in days_of(event))
    return range(first, last + 1)


def _columns(stream: Stream, event: dict[str, Any]) -> Columns:
    if event.get("region_wide") or not event["locations"] or len(stream.geography) == 1:
        return None
    index = stream.geography.index
    return tuple(sorted({index[each] for each in event["locations"] if each in index}))


def beside_members(points: list[models.Point], event: Event, threshold: int) -> list[models.Point]:
    """Like the event's own total, the points in its window must not fix its members' counts."""
    if not threshold or not event.get("members"):
        return points
    inside = [point for point in points if event["start"] <= str(point.start) <= event["end"]]
    parts = [member["observed"] or 0 for member in event["members"]]
    total = sum(point.observed or 0 for point in inside)
    if not total or shown_total(total, parts, threshold) == total:
        return points
    highest = max(inside, key=lambda point: point.observed or 0)
    lower = (highest.observed or 0) - threshold
    shown = highest.model_copy(update={"observed": lower or None, "hidden": not lower})
    return [shown if point is highest else point for point in points]
