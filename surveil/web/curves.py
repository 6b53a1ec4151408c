"""Gives a stream's counts by period and by location, as the small-count rule lets them be shown."""

import math
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import sqlalchemy as sa

from surveil.alerts.small_counts import hide_outcome, shown_count, shown_total
from surveil.config.streams import Stream
from surveil.detection.detectors.latent_watch import WATCHED_DURATIONS
from surveil.domain.events import Figures
from surveil.store import alerts, browsing, outbreaks, scans
from surveil.web import models
from surveil.web.counts import Baseline, Columns, Counts, RecentCounts

# An alert's curve is measured in multiples of the stream's longest scan window.
_WINDOWS_BEFORE = 5
"""How far the curve reaches back before the alert's first day."""
_WINDOWS_AFTER = 2
"""How far the curve goes on after the alert's last day."""
_MOST_WINDOWS = 26
"""The limit on the curve's length up to the alert's last day."""


class Curves:
    """Builds one stream's series, and its alerts' epidemic curves, for one request.

    ``row`` is the stream's row in the store. ``threshold`` is the small-count rule's threshold, or
    0 if the rule is off.
    """

    def __init__(
        self,
        connection: sa.Connection,
        recent: RecentCounts,
        stream: Stream,
        row: sa.Row[Any],
        threshold: int,
        now: int,
    ) -> None:
        self._connection = connection
        self._recent = recent
        self._stream = stream
        self._row = row
        self._threshold = threshold
        self._now = now

    def periods(self) -> range:
        """Returns the periods from the first one reported to the last complete one."""
        timeline = self._counts.timeline
        stop = self._stream.calendar.last_complete(self._now) + 1
        return range(min(int(timeline.period[0]), stop) if len(timeline) else stop, stop)

    def series(self, periods: range) -> list[models.Point]:
        """Returns each period's total, with its expected count and any nowcast.

        The expected count comes from the period's scan, or else from a forecast on today's data.
        """
        if not periods:
            return []
        last = scans.last_scan(self._connection, self._row.id)
        scanned = {}
        # Where reports come late, each scan expected only the first part of its period's cases.
        if last is None or not last.outcome["nowcast"]:
            totals = browsing.scanned_totals(self._connection, self._row.id, periods)
            scanned = {period: pair for period, pair in totals.items() if pair[1] is not None}
        due = self._stream.due_period(self._now)
        unscanned = [period for period in periods if period not in scanned and period <= due]
        forecasts = self._forecast_totals(unscanned) if unscanned else {}
        observed = self._counts.observed(periods, None, self._now)
        nowcasts = self._nowcasts(last)
        points = []
        for period, cases in zip(periods, observed, strict=True):
            observed_at_scan, expected = scanned.get(period, (None, forecasts.get(period)))
            point = self._point(period, cases, expected, observed_at_scan)
            points.append(point.model_copy(update={"nowcast": nowcasts.get(str(point.start))}))
        return points

    def scanned_series(self, length: int) -> list[models.Point]:
        """Returns the newest ``length`` totals as the scans saw them. No reports are read."""
        stop = self._stream.due_period(self._now) + 1
        periods = range(stop - length, stop)
        totals = browsing.scanned_totals(self._connection, self._row.id, periods)
        known = range(min(totals, default=stop), stop)
        return [self._point(p, *totals.get(p, (None, None))) for p in known]

    def curve(self, alert: models.AlertInFull) -> models.Curve:
        """Returns the observed and expected cases in the alert's locations, around its window."""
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
        """Returns the alert's locations, the greatest excess first, or the greatest deficit.

        If the alert's event has no counts by location, the locations get the cases now known and no
        expected count. Under the small-count rule they get no count, because the event's total was
        not rounded to be shown beside such counts.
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
        """Returns the periods of an alert's curve, and their baseline.

        The region's total is watched with windows of several lengths. Each length is tried, and the
        baseline that comes nearest to the alert's own expected count is taken.
        """
        stream = self._as_scanned(alert)
        window = _window(self._stream, alert.latest)
        lengths = WATCHED_DURATIONS if columns is None else (1,)
        keep_suspect = alert.kind == "data_quality"
        tried = []
        for size in sorted({max(each * stream.max_duration, len(window)) for each in lengths}):
            blocks = self._blocks_around(alert, size)
            periods = range(blocks[0].start, blocks[-1].stop)
            baseline = self._counts.baseline(
                stream, blocks, columns, self._now, keep_suspect=keep_suspect
            )
            inside = baseline.expected[window.start - periods.start : window.stop - periods.start]
            gap = abs(np.nansum(inside) - (alert.latest["expected"] or 0))
            tried.append((gap, periods, baseline))
        _, periods, baseline = min(tried, key=lambda each: each[0])
        return periods, baseline

    def _blocks_around(self, alert: models.AlertInFull, size: int) -> list[range]:
        """Splits an alert's curve into blocks of ``size`` periods, to be forecast one by one.

        One block ends with the alert's window, as the scan's forecast did, so that the figures
        agree. The periods after the window are forecast from that block's start, so their baseline
        learns nothing from the window.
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
        """Returns the last scan's nowcasts, keyed by the first day of their period."""
        if not last:
            return {}
        nowcasts = hide_outcome(self._stream, last.outcome, self._threshold)["nowcast"]
        return {
            nowcast["start"]: models.Nowcast(
                **{key: nowcast[key] for key in models.Nowcast.model_fields}
            )
            for nowcast in nowcasts
        }

    def _forecast_totals(self, periods: Sequence[int]) -> dict[int, float]:
        """Forecasts the region's total, by period.

        The blocks have fixed edges, so that a value does not depend on which page asks for it.
        """
        size = max(WATCHED_DURATIONS) * self._stream.max_duration
        stop = self._stream.due_period(self._now) + 1
        starts = range(periods[0] // size * size, periods[-1] + 1, size)
        blocks = [range(start, min(start + size, stop)) for start in starts]
        stream, _ = outbreaks.with_confirmed(self._connection, self._stream)
        baseline = self._counts.baseline(stream, blocks, None, self._now)
        return dict(enumerate(baseline.expected.tolist(), starts.start))

    def _shown(self, count: float | None) -> models.Count:
        """Returns a count as the small-count rule allows it, or None if it is missing or hidden."""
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
        """Builds one period's point of a curve, with small counts suppressed."""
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
        """Returns the stream with the outbreaks that were confirmed at the alert's last update."""
        events = alerts.events_of(self._connection, alert.alert_id)
        scan_numbers = [each.scan for each in events if each.body["event"] in ("opened", "updated")]
        scan = browsing.numbered_scan(self._connection, self._row.id, scan_numbers[-1])
        entries = scan.outcome.get("confirmed", 0) if scan else None
        return outbreaks.with_confirmed(self._connection, self._stream, entries)[0]


def location_name(stream: Stream, location: str) -> str:
    """Returns a location's name, or its id if the location has left the geography."""
    column = stream.geography.index.get(location)
    return location if column is None else stream.geography.names[column]


def days_of(event: Figures) -> tuple[date, date]:
    """Returns the first and the last day of an event's window."""
    return date.fromisoformat(event["start"]), date.fromisoformat(event["end"])


def _window(stream: Stream, event: Figures) -> range:
    """Returns the periods of an event's window."""
    first, last = (stream.calendar.period_of(day) for day in days_of(event))
    return range(first, last + 1)


def _columns(stream: Stream, event: Figures) -> Columns:
    """Returns the columns of an event's locations, or None if the event is about the region."""
    if event.get("region_wide") or not event["locations"] or len(stream.geography) == 1:
        return None
    index = stream.geography.index
    return tuple(sorted({index[each] for each in event["locations"] if each in index}))


def beside_members(
    points: list[models.Point], event: Figures, threshold: int
) -> list[models.Point]:
    """Lowers the highest point in an event's window, if the points would reveal hidden counts.

    Like the event's own total, the sum of the points in the window must not let a reader work out
    the counts of the event's locations. For example, a total of 20 over five counts under 5 would
    show that each count is 4.
    """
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
