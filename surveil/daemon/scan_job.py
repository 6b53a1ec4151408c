"""One scheduled scan of one stream, from the store back to the store."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import sqlalchemy as sa

from surveil.alerts.alert import Alert, Event
from surveil.alerts.tracker import track
from surveil.alerts.wording import describe_result
from surveil.config.schedules import next_due
from surveil.config.streams import Stream
from surveil.daemon.calibration_cache import past_of
from surveil.daemon.clock_watch import SLACK
from surveil.daemon.reject_surges import watch_rejects
from surveil.daemon.scan_executor import ScanExecutor
from surveil.detection.late import out_of_reach, to_scan_again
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
_SKEW = 60 * SECOND


class Postponed(Exception):
    """The scan has stopped between two transactions, and can be begun again."""


class Scan:
    """``rest`` is called wherever all progress is stored, and may raise Postponed.

    With ``unnamed``, this stream answers for the rejected messages that name no known stream.
    ``failed`` outlives the scan: the streams and periods whose replay has had a fault.
    """

    def __init__(
        self,
        store: Store,
        stream: Stream,
        delivery: Dispatcher,
        analyst: ScanExecutor,
        recent: RecentVersions,
        rest: Callable[[], None],
        unnamed: bool,
        failed: set[tuple[str, int]],
    ) -> None:
        self._store, self._stream, self._delivery = store, stream, delivery
        self._analyst, self._recent, self._rest = analyst, recent, rest
        self._unnamed, self._failed, self._progressed = unnamed, failed, False

    def run(self, now: int, scheduled: bool, clock: Callable[[], int]) -> None:
        """Scans the periods missed since the last scan, in order, and the one that is due.

        A period is scanned again only when its data or the settings have changed. A ``scheduled``
        scan is left out if another instance has made it.
        """
        versions = None
        with self._store.reading() as connection:
            stream, self._confirmed = with_confirmed(connection, self._stream)
            self._stream, self._settings = stream, _settings_digest(stream)
            self._row = row = reports.stream_row(connection, stream.name)
            self._last = last = scans.last_scan(connection, row.id)
            if scheduled and last and self._is_latest(last, now):
                return
            # A scan much later than now was made by a clock that was wrong, unless this process
            # has been paused since it took the time.
            if last and last.checked_at <= now + SLACK:
                now = max(now, last.checked_at)
            elif last and last.checked_at <= clock() + SLACK:
                raise Postponed
            due = stream.due_period(now)
            stands = last is not None and (last.period, last.settings) == (due, self._settings)
            if not last or not stands or last.checked_versions != row.versions:
                versions = self._recent.load(connection, row)
        if versions is None:
            self._confirm(now, row.versions)
            return
        if (
            (versions.known_at > clock() + SLACK) & (versions.reports.reported_at == NO_TIME)
        ).any():
            with self._store.writing() as connection:
                reports.take_back_from_the_future(connection, stream.name, clock() + SLACK, now)
            raise Postponed
        # What was stored after this scan's instant is for the next scan.
        seen = row.versions - int((versions.received_at > now).sum())
        timeline = stream.timeline(versions)
        # History that was loaded into an empty stream sends no alerts for the past.
        first, late = due, list[int]()
        if last and last.checked_versions:
            reached = last.outcome.get("back_from", last.period)
            first = min(due, reached + 1)
            late = self._with_late_cases(versions, timeline, first, now)
            # Until they are all scanned, the late reports stay new, also to a restarted daemon.
            for period in late:
                self._scan(timeline, period, now, last.checked_versions, back_from=reached)
        for period in range(first, due + 1):
            if last and stands and not late and last.digest == self._digest(timeline, period, now):
                self._confirm(now, seen)
            else:
                self._scan(timeline, period, now, seen)

    def _digest(self, timeline: Timeline, period: int, now: int) -> str:
        return f"{self._stream.fingerprint}:{timeline.snapshot(period, now).digest()}"

    def _with_late_cases(
        self, versions: Versions, timeline: Timeline, first: int, now: int
    ) -> list[int]:
        """The periods before ``first`` to which the reports since the last scan have added much."""
        assert self._last is not None
        stream, since = self._stream, self._row.watched_since
        periods = out_of_reach(stream, first, first if since is None else stream.due_period(since))
        new = np.arange(len(versions))[::-1] < self._row.versions - self._last.checked_versions
        new &= versions.known_at != NO_TIME
        if not np.isin(stream.calendar.periods_of(versions.reports.day[new]), periods).any():
            return []
        before = stream.timeline(versions.take(~new)).snapshot(periods[-1], now).series
        return to_scan_again(periods, before, timeline.snapshot(periods[-1], now).series)

    def _is_latest(self, last: sa.Row[Any], now: int) -> bool:
        """Whether this scan is whole, and the schedule has asked for none since."""
        settings, then = self._stream.settings, last.checked_at
        whole = (last.period, last.settings) == (self._stream.due_period(then), self._settings)
        return whole and then - _SKEW <= now < next_due(settings.schedule, settings.timezone, then)

    def _scan(self, timeline: Timeline, period: int, now: int, checked: int, **back: int) -> None:
        """``checked``: the versions that are dealt with. ``back`` is for a scan that goes back."""
        stream, row, faults = self._stream, self._row, self._analyst.faults
        past = self._past(timeline, period)
        earlier = len(faults)
        analysis = self._analyst.analyse(stream, timeline, period, now, past)
        analysis, digest = replace(analysis, again=bool(back)), self._digest(timeline, period, now)
        with self._writing() as connection:
            number = self._last.number + 1 if self._last else 1
            scans.record_scan(
                connection,
                row.id,
                number=number,
                period=period,
                now=now,
                versions=row.versions,
                settings="" if faults[earlier:] else self._settings,
                outcome=_outcome(stream, analysis, self._confirmed) | back,
                digest=digest,
                checked_versions=checked,
            )
            current = [Alert.restored(s) for s in alerts.current_alerts(connection, row.id, period)]
            events = track(stream, current, analysis, timeline)
            states = [alert.stored() for alert in current]
            alerts.save_alerts(connection, row.id, number, period, states, events)
            self._announce(connection, events, now)
            self._last = scans.last_scan(connection, row.id)
        day = str(stream.calendar.first_day(period))
        fields = {"stream": stream.name, "period": day, "events": len(events)}
        _log.info("scanned", extra={"fields": fields})

    def _past(self, timeline: Timeline, period: int) -> list[PastPeriod]:
        stream, row, faults = self._stream, self._row, self._analyst.faults
        earlier = len(faults)

        def faulty() -> list[int]:
            """An error that has come again in its period is taken to be lasting."""
            return [
                fault.period
                for fault in faults[earlier:]
                if fault.kind == "overrun" or (stream.name, fault.period) not in self._failed
            ]

        def since(number: int) -> Versions:
            with self._store.reading() as connection:
                return reports.load_versions(connection, stream.name, range(number, row.versions))

        def replayed(periods: range) -> list[PastPeriod]:
            # A scan that rested before any progress might never get further.
            if self._progressed and not faulty():
                self._rest()
            self._progressed = True
            return self._analyst.replay(stream, timeline, periods)

        try:
            return past_of(
                self._store, row.id, stream, timeline, period, row.versions, since, replayed
            )
        finally:
            # A fault may not happen again, so the periods that it spoilt are not kept.
            if spoilt := faulty():
                with self._store.writing() as connection:
                    kept = range(min(spoilt))
                    save_past(connection, row.id, stream.fingerprint, row.versions, kept, [])
                self._failed.update((stream.name, each) for each in spoilt)

    def _confirm(self, now: int, versions: int) -> None:
        assert self._last is not None
        with self._writing() as connection:
            scans.confirm_scan(connection, self._row.id, self._last.number, now, versions)
            self._announce(connection, [], now)

    def _announce(self, connection: sa.Connection, events: list[Event], now: int) -> None:
        """Rejects and mutes change without the data, so this follows every scheduled scan."""
        stream, since = self._stream, self._last.checked_at if self._last else now
        surges = watch_rejects(connection, self._row.id, stream, since, now, self._unnamed)
        self._delivery.enqueue(connection, stream, [*events, *surges], now)

    @contextmanager
    def _writing(self) -> Iterator[sa.Connection]:
        """An instance that was paused, and whose work another has done, writes nothing."""
        with self._store.writing() as connection:
            if scans.last_scan(connection, self._row.id) != self._last:
                raise Postponed
            yield connection


def _settings_digest(stream: Stream) -> str:
    """Unlike the fingerprint, it also changes with the thresholds."""
    settings = f"{stream.fingerprint}:{stream.settings.model_dump_json()}"
    return hashlib.blake2b(settings.encode(), digest_size=16).hexdigest()


def _outcome(stream: Stream, analysis: Analysis, confirmed: int) -> dict[str, Any]:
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
