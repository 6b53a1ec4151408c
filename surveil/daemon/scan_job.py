"""Runs one scheduled scan of one stream: loads its reports, detects, and stores the results."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import sqlalchemy as sa

from surveil.alerts.alert import Alert
from surveil.alerts.tracker import track
from surveil.alerts.wording import describe_result
from surveil.config.schedules import next_due
from surveil.config.streams import Stream
from surveil.daemon.calibration_cache import calibration_history
from surveil.daemon.clock_watch import CLOCK_TOLERANCE
from surveil.daemon.reject_surges import watch_rejects
from surveil.daemon.scan_executor import ScanExecutor
from surveil.detection.late import beyond_the_windows, to_scan_again
from surveil.domain.events import Event
from surveil.domain.findings import Analysis
from surveil.domain.past import PastPeriod
from surveil.domain.periods import SECOND
from surveil.domain.reports import NO_TIME
from surveil.domain.timeline import Timeline
from surveil.domain.versions import Versions
from surveil.notify.dispatcher import Dispatcher
from surveil.store import alerts, reports, scans
from surveil.store.database import Store
from surveil.store.outbreaks import with_confirmed
from surveil.store.past import save_past
from surveil.store.recent_versions import RecentVersions

_log = logging.getLogger(__name__)
_VERSION = version("surveil")
# Another instance's scan still counts as the latest if its time is up to this far ahead of ours.
_MAX_CLOCK_SKEW = 60 * SECOND


class Postponed(Exception):
    """The scan has stopped between two transactions, and can safely be started again."""


class Scan:
    """A scan brings one stream's stored scans and alerts up to date. Each object runs once.

    maybe_yield: is called between calibration batches, when all progress is stored. It may raise
        Postponed to free the worker for another stream.
    include_unnamed: this stream also counts the rejected messages that name no known stream.
    failed_replays: the streams and periods whose replay has had a fault. The set outlives the scan.
    """

    def __init__(
        self,
        store: Store,
        stream: Stream,
        dispatcher: Dispatcher,
        executor: ScanExecutor,
        recent: RecentVersions,
        maybe_yield: Callable[[], None],
        include_unnamed: bool,
        failed_replays: set[tuple[str, int]],
    ) -> None:
        self._store, self._stream, self._dispatcher = store, stream, dispatcher
        self._executor = executor
        self._recent = recent
        self._maybe_yield = maybe_yield
        self._include_unnamed = include_unnamed
        self._failed_replays = failed_replays
        self._progressed = False

    def run(self, now: int, scheduled: bool, clock: Callable[[], int]) -> None:
        """Scans the periods missed since the last scan, in order, and then the period that is due.

        A period is scanned again only when its data or the settings have changed. A ``scheduled``
        scan is left out if another instance has already made it.
        """
        versions = None
        with self._store.reading() as connection:
            stream, self._confirmed = with_confirmed(connection, self._stream)
            self._stream, self._settings_digest = stream, _settings_digest(stream)
            self._stream_row = row = reports.stream_row(connection, stream.name)
            self._last_scan = last = scans.last_scan(connection, row.id)
            if scheduled and last and self._is_latest(last, now):
                return
            # A scan much later than now was made by a clock that was wrong, unless this process
            # has been paused since it took the time.
            if last and last.checked_at <= now + CLOCK_TOLERANCE:
                now = max(now, last.checked_at)
            elif last and last.checked_at <= clock() + CLOCK_TOLERANCE:
                raise Postponed
            due = stream.due_period(now)
            same_period_and_settings = last is not None and (last.period, last.settings) == (
                due,
                self._settings_digest,
            )
            if not last or not same_period_and_settings or last.checked_versions != row.versions:
                versions = self._recent.load(connection, row)
        if versions is None:
            self._confirm(now, row.versions)
            return
        in_future = versions.known_at > clock() + CLOCK_TOLERANCE
        if (in_future & (versions.reports.reported_at == NO_TIME)).any():
            with self._store.writing() as connection:
                reports.reset_future_timestamps(
                    connection, stream.name, clock() + CLOCK_TOLERANCE, now
                )
            raise Postponed
        # What was stored after this scan's instant is for the next scan.
        received_by_now = row.versions - int((versions.received_at > now).sum())
        timeline = stream.timeline(versions)
        # History that was loaded into an empty stream sends no alerts for the past.
        first, late = due, list[int]()
        if last and last.checked_versions:
            reached = last.outcome.get("back_from", last.period)
            first = min(due, reached + 1)
            late = self._periods_with_late_cases(versions, timeline, first, now)
            # Until they are all scanned, the late reports stay new, also to a restarted daemon.
            for period in late:
                self._scan_period(timeline, period, now, last.checked_versions, back_from=reached)
        for period in range(first, due + 1):
            if (
                last
                and same_period_and_settings
                and not late
                and last.digest == self._digest(timeline, period, now)
            ):
                self._confirm(now, received_by_now)
            else:
                self._scan_period(timeline, period, now, received_by_now)

    def _digest(self, timeline: Timeline, period: int, now: int) -> str:
        """Returns a text that changes with the stream's fingerprint, or with the data scanned."""
        return f"{self._stream.fingerprint}:{timeline.snapshot(period, now).digest()}"

    def _periods_with_late_cases(
        self, versions: Versions, timeline: Timeline, first: int, now: int
    ) -> list[int]:
        """Returns the periods before ``first`` to which reports since the last scan have added
        much.
        """
        assert self._last_scan is not None
        stream, since = self._stream, self._stream_row.watched_since
        periods = beyond_the_windows(
            stream, first, first if since is None else stream.due_period(since)
        )
        new = (
            np.arange(len(versions))[::-1]
            < self._stream_row.versions - self._last_scan.checked_versions
        )
        new &= versions.known_at != NO_TIME
        if not np.isin(stream.calendar.periods_of(versions.reports.day[new]), periods).any():
            return []
        before = stream.timeline(versions.take(~new)).snapshot(periods[-1], now).series
        return to_scan_again(periods, before, timeline.snapshot(periods[-1], now).series)

    def _is_latest(self, last: sa.Row[Any], now: int) -> bool:
        """Returns True if the scan ``last`` was complete, and the schedule has asked for none
        since.
        """
        settings, then = self._stream.settings, last.checked_at
        complete = (last.period, last.settings) == (
            self._stream.due_period(then),
            self._settings_digest,
        )
        return complete and then - _MAX_CLOCK_SKEW <= now < next_due(
            settings.schedule, settings.timezone, then
        )

    def _scan_period(
        self, timeline: Timeline, period: int, now: int, checked: int, **back: int
    ) -> None:
        """Analyses one period, and stores the scan, its alerts and their events in one transaction.

        ``checked`` is the number of versions that count as dealt with afterwards. ``back`` is given
        only when an earlier period is scanned again for late reports: its ``back_from`` is the
        period that the scans had reached.
        """
        stream, row, faults = self._stream, self._stream_row, self._executor.faults
        past = self._calibration_history(timeline, period)
        earlier_faults = len(faults)
        analysis = self._executor.analyse(stream, timeline, period, now, past)
        analysis = replace(analysis, again=bool(back))
        digest = self._digest(timeline, period, now)
        with self._writing() as connection:
            number = self._last_scan.number + 1 if self._last_scan else 1
            scans.record_scan(
                connection,
                row.id,
                number=number,
                period=period,
                now=now,
                versions=row.versions,
                settings="" if faults[earlier_faults:] else self._settings_digest,
                outcome=_outcome(stream, analysis, self._confirmed) | back,
                digest=digest,
                checked_versions=checked,
            )
            current = [Alert.restored(s) for s in alerts.current_alerts(connection, row.id, period)]
            events = track(stream, current, analysis, timeline)
            states = [alert.stored() for alert in current]
            alerts.save_alerts(connection, row.id, number, period, states, events)
            self._enqueue_events(connection, events, now)
            self._last_scan = scans.last_scan(connection, row.id)
        day = str(stream.calendar.first_day(period))
        fields = {"stream": stream.name, "period": day, "events": len(events)}
        _log.info("scanned", extra={"fields": fields})

    def _calibration_history(self, timeline: Timeline, period: int) -> list[PastPeriod]:
        """Returns the past periods that calibrate this scan, replaying any that are not cached."""
        stream, row, faults = self._stream, self._stream_row, self._executor.faults
        earlier_faults = len(faults)

        def periods_to_retry() -> list[int]:
            """Returns the periods whose replay has had a fault that may not happen again.

            An error that comes a second time in the same period is taken to be lasting.
            """
            return [
                fault.period
                for fault in faults[earlier_faults:]
                if fault.kind == "overrun"
                or (stream.name, fault.period) not in self._failed_replays
            ]

        def since(number: int) -> Versions:
            with self._store.reading() as connection:
                return reports.load_versions(connection, stream.name, range(number, row.versions))

        def replay_periods(periods: range) -> list[PastPeriod]:
            # A scan that yielded before any progress might never get further.
            if self._progressed and not periods_to_retry():
                self._maybe_yield()
            self._progressed = True
            return self._executor.replay(stream, timeline, periods)

        try:
            return calibration_history(
                self._store, row.id, stream, timeline, period, row.versions, since, replay_periods
            )
        finally:
            # A fault may not happen again, so the replays from its period on are not kept.
            if discarded := periods_to_retry():
                with self._store.writing() as connection:
                    kept = range(min(discarded))
                    save_past(connection, row.id, stream.fingerprint, row.versions, kept, [])
                self._failed_replays.update((stream.name, each) for each in discarded)

    def _confirm(self, now: int, versions: int) -> None:
        """Records that the last scan still holds at ``now``, without running the detectors."""
        assert self._last_scan is not None
        with self._writing() as connection:
            scans.confirm_scan(
                connection, self._stream_row.id, self._last_scan.number, now, versions
            )
            self._enqueue_events(connection, [], now)

    def _enqueue_events(self, connection: sa.Connection, events: list[Event], now: int) -> None:
        """Checks for a surge of rejects, and puts all events in the outbox.

        Rejects and mutes change even when the data do not, so this follows every scheduled scan.
        """
        stream, since = self._stream, self._last_scan.checked_at if self._last_scan else now
        surges = watch_rejects(
            connection, self._stream_row.id, stream, since, now, self._include_unnamed
        )
        self._dispatcher.enqueue(connection, stream, [*events, *surges], now)

    @contextmanager
    def _writing(self) -> Iterator[sa.Connection]:
        """Opens a write transaction, or raises Postponed if the stream's last scan has changed.

        So an instance that was paused, and whose work another instance has done, writes nothing.
        """
        with self._store.writing() as connection:
            if scans.last_scan(connection, self._stream_row.id) != self._last_scan:
                raise Postponed
            yield connection


def _settings_digest(stream: Stream) -> str:
    """Returns a digest of all settings. Unlike the stream's fingerprint, it covers thresholds."""
    settings = f"{stream.fingerprint}:{stream.settings.model_dump_json()}"
    return hashlib.blake2b(settings.encode(), digest_size=16).hexdigest()


def _outcome(stream: Stream, analysis: Analysis, confirmed: int) -> dict[str, Any]:
    """Returns the summary of an analysis that is stored with its scan."""
    return {
        "observed": analysis.observed,
        "expected": analysis.expected,
        "nowcast": list(analysis.nowcast),
        "results": [describe_result(stream, result) for result in analysis.results],
        "version": _VERSION,
        "confirmed": confirmed,
        "fingerprint": stream.fingerprint,
        "settings": stream.settings.written(),
    }
