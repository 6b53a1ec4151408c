"""Decides which sinks get each event, queues it in the outbox, and runs a worker for each sink."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import orjson
import sqlalchemy as sa

from surveil.alerts.small_counts import hide_event
from surveil.config.service import ServiceSettings
from surveil.config.sinks import SinkSettings
from surveil.config.streams import Stream
from surveil.domain.clock import system_clock
from surveil.domain.events import Event
from surveil.notify.configured_sinks import (
    ConfiguredSink,
    build_alert_sinks,
    build_dead_letter_sinks,
    cause_of,
)
from surveil.notify.outbox_worker import OutboxWorker
from surveil.notify.sinks import Sink
from surveil.notify.sinks.choice import is_muted, is_open, passes
from surveil.notify.sinks.trial import trial_event
from surveil.store import alerts, feedback, followers, outbox
from surveil.store.database import Store

_log = logging.getLogger(__name__)
# Closing waits this long, in all, for the workers to finish sending.
_CLOSING_SECONDS = 2
# The interval between warnings about messages for a sink that is no longer configured.
_REMINDER_SECONDS = 3600


class Dispatcher:
    """The dispatcher routes events to sinks, through the store's outbox.

    A sink follows an alert from the first event that passes the sink's filter and is not muted. A
    sink that follows an alert always gets the alert's final event, whatever is muted or filtered by
    then. ``more`` adds sinks, by name, to those configured.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        store: Store,
        more: Mapping[str, Sink],
    ) -> None:
        self._settings, self._store = settings, store
        given = [ConfiguredSink(SinkSettings(type=name), sink) for name, sink in more.items()]
        self._alert_sinks = {each.name: each for each in (*build_alert_sinks(settings), *given)}
        self._all_sinks = [*self._alert_sinks.values(), *build_dead_letter_sinks(settings)]
        self._workers: dict[str, OutboxWorker] = {}
        self._stopping = threading.Event()

    @property
    def names(self) -> list[str]:
        return [configured.name for configured in self._all_sinks]

    def enqueue(
        self,
        connection: sa.Connection,
        stream: Stream,
        events: Sequence[Event],
        now: int,
    ) -> None:
        """Queues the events for their sinks, in the scan's transaction and after the events are
        saved.

        The newest event of each open alert is also queued for the sinks that have missed it, as
        when a mute has ended or a sink is new.
        """
        mutes = feedback.active_mutes(connection, now, stream.name)
        muted = {mute.location and stream.geography.renamed(mute.location) for mute in mutes}
        for event in events:
            silenced = is_muted(event, muted)
            if not is_open(event):
                silenced &= not self._enqueue_final_event(connection, stream, event, now)
            elif not silenced:
                self._enqueue_open_event(connection, stream, event, now)
            if silenced:
                alerts.mark_muted(connection, event["event_id"])
        still_open = alerts.AlertFilter(streams=[stream.name], open=True)
        for alert in reversed(alerts.list_alerts(connection, still_open)):
            if not is_muted(alert.latest, muted):
                self._enqueue_open_event(connection, stream, alert.latest, now)
            else:
                self._refresh_resend_bodies(connection, stream, alert.id)

    def idle(self) -> bool:
        """Returns True if the outbox holds nothing for any configured sink."""
        with self._store.reading() as connection:
            return outbox.depths(connection).keys().isdisjoint(self.names)

    def start(self, on_failure: Callable[[str], None]) -> None:
        """Starts a worker for each sink. ``on_failure`` gets the sink's name at each failed try."""
        self._workers = {
            each.name: OutboxWorker(self._store, each, on_failure) for each in self._all_sinks
        }
        self._warn_of_stranded()
        threading.Thread(
            target=self._warn_periodically, name="stranded messages", daemon=True
        ).start()

    def close(self) -> None:
        """Stops the workers and closes the sinks. Unsent messages stay in the outbox."""
        self._stopping.set()
        for worker in self._workers.values():
            worker.stop()
        deadline = time.monotonic() + _CLOSING_SECONDS
        for worker in self._workers.values():
            worker.join(max(0, deadline - time.monotonic()))
        for configured in self._all_sinks:
            configured.close()

    def _enqueue_open_event(
        self, connection: sa.Connection, stream: Stream, event: Event, now: int
    ) -> None:
        """Queues an open alert's event for each sink that should have it and has not had it yet."""
        alert_id, body = event["alert_id"], self._body(stream, event)
        following = followers.followers_of(connection, alert_id)
        for name, configured in self._alert_sinks.items():
            last = following.get(name)
            if last is None and not passes(event, configured.settings):
                continue
            if last is None or last.event_id != event["event_id"]:
                self._queue(connection, name, alert_id, body, now)
            if last is None or last.body != body:
                followers.follow(connection, alert_id, name, event["event_id"], body)

    def _refresh_resend_bodies(
        self, connection: sa.Connection, stream: Stream, alert_id: str
    ) -> None:
        """Rebuilds the stored bodies that are resent for a muted alert.

        What is sent again must follow the present small-count rule, even though no new event goes
        out.
        """
        events = {
            each.body["event_id"]: each.body for each in alerts.events_of(connection, alert_id)
        }
        for name, last in followers.followers_of(connection, alert_id).items():
            if last.event_id and (body := self._body(stream, events[last.event_id])) != last.body:
                followers.follow(connection, alert_id, name, last.event_id, body)

    def _enqueue_final_event(
        self, connection: sa.Connection, stream: Stream, event: Event, now: int
    ) -> bool:
        """Queues an alert's final event for the sinks that know the alert. Returns True if any
        does.

        A sink that is no longer configured is owed the event too. If the alert was merged into
        another, its sinks follow that other alert from now on.
        """
        alert_id, body = event["alert_id"], self._body(stream, event)
        merge_target = event.get("merged_into")
        following = followers.followers_of(connection, alert_id)
        notified = [name for name, last in following.items() if last.event_id]
        for name in notified:
            self._queue(connection, name, alert_id, body, now)
        if merge_target:
            for name in following.keys() - followers.followers_of(connection, merge_target).keys():
                followers.follow(connection, merge_target, name)
        followers.release(connection, alert_id)
        return bool(notified)

    def _body(self, stream: Stream, event: Event) -> bytes:
        """Returns the event as sinks get it: JSON, with small counts hidden and the alert's URL
        added.
        """
        shown = hide_event(stream, event, self._settings.small_counts.threshold(stream.name))
        return orjson.dumps(shown | {"url": self._settings.http.alert_url(event["alert_id"])})

    def _queue(self, connection: sa.Connection, sink: str, key: str, body: bytes, now: int) -> None:
        """Adds one message to the outbox, and wakes the sink's worker."""
        outbox.enqueue(connection, sink, [(key, body)], now)
        if worker := self._workers.get(sink):
            worker.expect_message()

    def _warn_periodically(self) -> None:
        while not self._stopping.wait(_REMINDER_SECONDS):
            self._warn_of_stranded()

    def _warn_of_stranded(self) -> None:
        """Logs a warning for each sink that is owed messages but is no longer configured."""
        try:
            with self._store.reading() as connection:
                depths, following = outbox.depths(connection), followers.counts(connection)
        except sa.exc.SQLAlchemyError as error:
            _log.error("cannot read the outbox: %s", cause_of(error))
            return
        for name in sorted({*depths, *following}.difference(self.names)):
            owed = {"waiting": depths.get(name, 0), "open_alerts": following.get(name, 0)}
            _log.warning(
                "this sink is no longer configured, but is still owed messages. Put it back, "
                "or use `surveil alerts outbox` with --move or --drop.",
                extra={"fields": {"sink": name} | owed},
            )


def check_sinks(settings: ServiceSettings) -> None:
    """Raises InputError for a sink that cannot be set up. Nothing is sent."""
    build_alert_sinks(settings)


def send_test(settings: ServiceSettings) -> Iterator[tuple[str, str | None]]:
    """Sends a test event to each sink, whatever its filter.

    Yields each sink's name, with the cause of its failure or None.
    """
    event = trial_event(system_clock(), settings.http.base_url)

    def attempt(configured: ConfiguredSink) -> tuple[str, str | None]:
        try:
            configured.sink.send([(event["alert_id"], orjson.dumps(event))])
        except Exception as error:
            return configured.name, cause_of(error)
        finally:
            configured.close()
        return configured.name, None

    sinks = build_alert_sinks(settings)
    with ThreadPoolExecutor(len(sinks)) as pool:
        yield from pool.map(attempt, sinks)
