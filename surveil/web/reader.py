"""Reads streams, scans and alerts from the store, and applies the small-count rule."""

from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any
from urllib.parse import quote

import sqlalchemy as sa
from starlette.exceptions import HTTPException

from surveil.alerts.small_counts import hide_outcome
from surveil.config.schedules import next_due
from surveil.config.streams import Stream
from surveil.domain.errors import quoted
from surveil.domain.periods import SECOND, to_datetime
from surveil.formats.sheets import Sheet
from surveil.operations.export import alert_sheets
from surveil.operations.presenter import AlertPresenter
from surveil.store import alerts, browsing, feedback, scans
from surveil.store.alerts import AlertFilter
from surveil.web import models
from surveil.web.backend import Backend
from surveil.web.counts import RecentCounts
from surveil.web.curves import Curves

_OVERDUE = 3600 * SECOND
"""A scheduled scan that is later than this is shown as overdue."""


class Reader:
    """A reader answers one request's queries, on one connection and at one time, ``now``.

    ``streams`` has the streams that are both configured and stored. Asking for an unknown stream,
    scan or alert raises a 404.
    """

    def __init__(self, backend: Backend, recent: RecentCounts, connection: sa.Connection) -> None:
        self._recent, self._connection = recent, connection
        self.settings, self.now = backend.settings(), backend.clock()
        self._rows = browsing.stream_rows(connection)
        self.streams = {n: s for n, s in dict(backend.streams()).items() if n in self._rows}
        self._presenter = AlertPresenter(self.settings, self.streams.get)

    def stream(self, name: str) -> Stream:
        if name not in self.streams:
            raise HTTPException(404, f"There is no stream {quoted(name)}.")
        return self.streams[name]

    def threshold(self, stream: Stream) -> int:
        """Returns the stream's small-count threshold, or 0 if the rule is off."""
        return self._presenter.threshold(stream.name)

    def open_alerts(self, stream: Stream) -> int:
        return self._open_alerts.get(self._id(stream), 0)

    def status(self, stream: Stream) -> models.StreamStatus:
        """Returns the age of a stream's data, its last scan, open alerts and skipped detectors."""
        calendar, settings = stream.calendar, stream.settings
        newest, last = self.newest_period(stream), self._last_scan(stream)
        results = self._outcome(stream, last)["results"] if last else []
        due = next_due(settings.schedule, settings.timezone, last.checked_at) if last else self.now
        age = None if newest is None else max(self.now - calendar.end(newest), 0) / SECOND
        return models.StreamStatus(
            name=stream.name,
            period=calendar.name,
            timezone=settings.timezone,
            locations=len(stream.geography),
            detectors=list(settings.detectors),
            schedule=settings.schedule,
            data_end=None if newest is None else calendar.last_day(newest),
            data_age_seconds=age,
            last_scan_at=to_datetime(last.checked_at) if last else None,
            scan_overdue=self.now > due + _OVERDUE,
            open_alerts=self.open_alerts(stream),
            skipped=[
                models.Skipped(detector=result["detector"], reason=result["reason"])
                for result in results
                if result["status"] != "ok"
            ],
            rounded_to=self.threshold(stream) or None,
            url=f"{self.settings.http.base_url}/streams/{quote(stream.name, safe='')}",
        )

    def newest_period(self, stream: Stream) -> int | None:
        """Returns the newest period reported, or None if the stream has no reports."""
        day = self._rows[stream.name].newest_day
        return None if day is None else stream.calendar.period_of(date.fromordinal(day))

    def curves(self, stream: Stream) -> Curves:
        row, threshold = self._rows[stream.name], self.threshold(stream)
        return Curves(self._connection, self._recent, stream, row, threshold, self.now)

    def scans(self, stream: Stream, limit: int, offset: int = 0) -> list[models.Scan]:
        rows = browsing.newest_scans(self._connection, self._id(stream), limit, offset)
        return [self._scan(stream, row) for row in rows]

    def count_scans(self, stream: Stream) -> int:
        return browsing.count_scans(self._connection, self._id(stream))

    def scan(self, stream: Stream, number: int) -> models.Scan:
        row = browsing.numbered_scan(self._connection, self._id(stream), number)
        if row is None:
            raise HTTPException(404, f"Stream {quoted(stream.name)} has no scan {number}.")
        return self._scan(stream, row)

    def mutes(self, stream: Stream) -> list[models.Mute]:
        return [
            models.Mute(
                location=mute.location,
                since=to_datetime(mute.since),
                until=to_datetime(mute.until),
                author=mute.author,
                note=mute.note,
            )
            for mute in feedback.active_mutes(self._connection, self.now, stream.name)
        ]

    def alerts(self, only: AlertFilter, limit: int | None, offset: int = 0) -> list[models.Alert]:
        stored = alerts.list_alerts(self._connection, self._configured(only), limit, offset)
        return [models.Alert(**self._presenter.alert(alert)) for alert in stored]

    def count_alerts(self, only: AlertFilter) -> int:
        return alerts.count_alerts(self._connection, self._configured(only))

    def sheets(self, only: AlertFilter) -> dict[str, Sheet]:
        """Returns the alerts that pass the filter, as the sheets of an export."""
        return alert_sheets(self._connection, self._presenter, self._configured(only))

    def alert(self, alert_id: str) -> models.AlertInFull:
        stored = alerts.get_alert(self._connection, alert_id) if alert_id.isprintable() else None
        if stored is None:
            raise HTTPException(404, f"There is no alert {quoted(alert_id)}.")
        if stored.stream not in self.streams:
            raise HTTPException(404, "This alert's stream is no longer in the configuration.")
        return models.AlertInFull(**self._presenter.story(self._connection, stored))

    def first_day(self, alert: models.Alert) -> date:
        """Returns the earliest day that any of the alert's events covers."""
        return browsing.first_day(self._connection, alert.alert_id)

    @cached_property
    def _open_alerts(self) -> dict[int, int]:
        return browsing.open_alert_counts(self._connection)

    def _id(self, stream: Stream) -> int:
        """Returns the stream's id in the store."""
        return int(self._rows[stream.name].id)

    def _last_scan(self, stream: Stream) -> sa.Row[Any] | None:
        return scans.last_scan(self._connection, self._id(stream))

    def _configured(self, only: AlertFilter) -> AlertFilter:
        """Limits a filter to the configured streams.

        A stream that has left the configuration has no map or calendar to show its alerts with.
        """
        for name in only.streams:
            self.stream(name)
        # No stream's name is empty, and an empty list would let all through.
        return replace(only, streams=only.streams or [*self.streams, ""])

    def _outcome(self, stream: Stream, scan: sa.Row[Any]) -> dict[str, Any]:
        """Returns a scan's stored outcome with the small-count rule applied."""
        return hide_outcome(stream, scan.outcome, self.threshold(stream))

    def _scan(self, stream: Stream, row: sa.Row[Any]) -> models.Scan:
        """Converts a stored scan to the API's model."""
        outcome = self._outcome(stream, row)
        return models.Scan(
            number=row.number,
            scanned_at=to_datetime(row.now),
            start=stream.calendar.first_day(row.period),
            end=stream.calendar.last_day(row.period),
            rounded_to=self.threshold(stream) or None,
            observed=None if outcome["observed"] is None else round(outcome["observed"]),
            **{key: outcome[key] for key in ("expected", "nowcast", "results", "version")},
        )
