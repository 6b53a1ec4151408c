"""Decides which sinks get each event, puts it in the outbox, and keeps a courier for each sink."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import orjson
import sqlalchemy as sa

from surveil.alerts.alert import Event
from surveil.alerts.small_counts import hide_event
from surveil.config.service import ServiceSettings
from surveil.config.sinks import SinkSettings
from surveil.config.streams import Stream
from surveil.domain.clock import system_clock
from surveil.notify.configured_sinks import (
    ConfiguredSink,
    alert_outlets,
    cause_of,
    dead_letter_outlets,
)
from surveil.notify.outbox_worker import OutboxWorker
from surveil.notify.sinks import Sink
from surveil.notify.sinks.choice import is_muted, is_open, passes
from surveil.notify.sinks.trial import trial_event
from surveil.store import alerts, feedback, followers, outbox
from surveil.store.database import Store

_log = logging.getLogger(__name__)
_CLOSING_SECONDS = 2
_REMINDER_SECONDS = 3600


class Dispatcher:
    """A sink follows an alert from the first event that passes its filter and is not muted.

    From then on it gets the alert's end, whatever is muted or filtered by then.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        store: Store,
        more: Mapping[str, Sink],
    ) -> None:
        self._settings, self._store = settings, store
        given = [ConfiguredSink(SinkSettings(type=name), sink) for name, sink in more.items()]
        self._for_alerts = {each.name: each for each in (*alert_outlets(settings), *given)}
        self._outlets = [*self._for_alerts.values(), *dead_letter_outlets(settings)]
        self._couriers: dict[str, OutboxWorker] = {}
        self._stopping = threading.Event()

    @property
    def names(self) -> list[str]:
        return [outlet.name for outlet in self._outlets]

    def enqueue(
        self,
        connection: sa.Connection,
        stream: Stream,
        events: Sequence[Event],
        now: int,
    ) -> None:
        """Part of the scan's own transaction, after the events are saved.

        It also queues the newest event of each open alert for the sinks that have missed it,
        as when a mute has ended or a sink is new.
        """
        mutes = feedback.active_mutes(connection, now, stream.name)
        muted = {mute.location and stream.geography.renamed(mute.location) for mute in mutes}
        for event in events:
            silenced = is_muted(event, muted)
            if not is_open(event):
                silenced &= not self._end(connection, stream, event, now)
            elif not silenced:
                self._tell(connection, stream, event, now)
            if silenced:
                alerts.mark_muted(connection, event["event_id"])
        still_open = alerts.AlertFilter(streams=[stream.name], open=True)
        for alert in reversed(alerts.list_alerts(connection, still_open)):
            if not is_muted(alert.latest, muted):
                self._tell(connection, stream, alert.latest, now)
            else:
                self._renew(connection, stream, alert.id)

    def idle(self) -> bool:
        """Whether nothing waits for a sink that is configured."""
        with self._store.reading() as connection:
            return outbox.depths(connection).keys().isdisjoint(self.names)

    def start(self, failed: Callable[[str], None]) -> None:
        """``failed`` is given the sink's name at each try that fails."""
        self._couriers = {
            each.name: OutboxWorker(self._store, each, failed) for each in self._outlets
        }
        self._warn_of_stranded()
        threading.Thread(target=self._remind, name="stranded messages", daemon=True).start()

    def close(self) -> None:
        self._stopping.set()
        for courier in self._couriers.values():
            courier.stop()
        deadline = time.monotonic() + _CLOSING_SECONDS
        for courier in self._couriers.values():
            courier.join(max(0, deadline - time.monotonic()))
        for outlet in self._outlets:
            outlet.close()

    def _tell(self, connection: sa.Connection, stream: Stream, event: Event, now: int) -> None:
        alert_id, body = event["alert_id"], self._body(stream, event)
        following = followers.followers_of(connection, alert_id)
        for name, outlet in self._for_alerts.items():
            last = following.get(name)
            if last is None and not passes(event, outlet.settings):
                continue
            if last is None or last.event_id != event["event_id"]:
                self._queue(connection, name, alert_id, body, now)
            if last is None or last.body != body:
                followers.follow(connection, alert_id, name, event["event_id"], body)

    def _renew(self, connection: sa.Connection, stream: Stream, alert_id: str) -> None:
        """What is sent again of a muted alert must follow today's small-count rule too."""
        events = {
            each.body["event_id"]: each.body for each in alerts.events_of(connection, alert_id)
        }
        for name, last in followers.followers_of(connection, alert_id).items():
            if last.event_id and (body := self._body(stream, events[last.event_id])) != last.body:
                followers.follow(connection, alert_id, name, last.event_id, body)

    def _end(self, connection: sa.Connection, stream: Stream, event: Event, now: int) -> bool:
        """Whether any sink is told. One that is no longer configured is owed the end too."""
        alert_id, body, heir = (
            event["alert_id"],
            self._body(stream, event),
            event.get("merged_into"),
        )
        following = followers.followers_of(connection, alert_id)
        told = [name for name, last in following.items() if last.event_id]
        for name in told:
            self._queue(connection, name, alert_id, body, now)
        if heir:
            for name in following.keys() - followers.followers_of(connection, heir).keys():
                followers.follow(connection, heir, name)
        followers.release(connection, alert_id)
        return bool(told)

    def _body(self, stream: Stream, event: Event) -> bytes:
        shown = hide_event(stream, event, self._settings.small_counts.threshold(stream.name))
        return orjson.dumps(shown | {"url": self._settings.http.alert_url(event["alert_id"])})

    def _queue(self, connection: sa.Connection, sink: str, key: str, body: bytes, now: int) -> None:
        outbox.enqueue(connection, sink, [(key, body)], now)
        if courier := self._couriers.get(sink):
            courier.expect()

    def _remind(self) -> None:
        while not self._stopping.wait(_REMINDER_SECONDS):
            self._warn_of_stranded()

    def _warn_of_stranded(self) -> None:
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
    """Raises InputError for a sink that cannot be set up. Sends nothing."""
    alert_outlets(settings)


def send_test(settings: ServiceSettings) -> Iterator[tuple[str, str | None]]:
    """Tries each sink once, whatever its filter. Gives its name, and why it failed if it did."""
    event = trial_event(system_clock(), settings.http.base_url)

    def attempt(outlet: ConfiguredSink) -> tuple[str, str | None]:
        try:
            outlet.sink.send([(event["alert_id"], orjson.dumps(event))])
        except Exception as error:
            return outlet.name, cause_of(error)
        finally:
            outlet.close()
        return outlet.name, None

    outlets = alert_outlets(settings)
    with ThreadPoolExecutor(len(outlets)) as pool:
        yield from pool.map(attempt, outlets)
