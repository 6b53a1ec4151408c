"""Puts events in the outbox, and drains it: one thread for each sink, with its own retries."""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence

import orjson
import sqlalchemy as sa

from surveil.alerts.alert import Event
from surveil.alerts.sinks import JsonLinesSink, LogSink, Sink
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.ingest.kafka import Publisher
from surveil.service.intake import DEAD_LETTERS
from surveil.store import outbox
from surveil.store.database import Store

_log = logging.getLogger(__name__)
_RETRY_SECONDS = 30


class Delivery:
    def __init__(
        self,
        settings: ServiceSettings,
        store: Store,
        clock: Callable[[], int],
        more: Mapping[str, Sink],
    ) -> None:
        self._store, self._stopping = store, threading.Event()
        self._sinks: dict[str, Sink] = {"log": LogSink(), **more}
        self._sinks |= {f"jsonl:{sink.path}": JsonLinesSink(sink.path) for sink in settings.sinks}
        if kafka := settings.kafka:
            self._sinks["kafka"] = Publisher(kafka, kafka.alert_topic)
            self._sinks[DEAD_LETTERS] = Publisher(kafka, kafka.dead_letter_topic)
        self._couriers: list[threading.Thread] = []

    @property
    def names(self) -> list[str]:
        return list(self._sinks)

    def enqueue(self, connection: sa.Connection, stream: Stream, events: Sequence[Event]) -> None:
        """Part of the scan's own transaction."""
        for name in self._sinks.keys() - {DEAD_LETTERS}:
            outbox.enqueue(connection, name, [(e["alert_id"], orjson.dumps(e)) for e in events])

    def start(self, failed: Callable[[], None]) -> None:
        for item in self._sinks.items():
            courier = threading.Thread(target=self._deliver, args=(*item, failed), daemon=True)
            self._couriers.append(courier)
            courier.start()

    def close(self) -> None:
        self._stopping.set()
        for courier in self._couriers:
            courier.join(2)
        for sink in self._sinks.values():
            if isinstance(sink, Publisher):
                sink.close()

    def _deliver(self, name: str, sink: Sink, failed: Callable[[], None]) -> None:
        pause = 0.0
        while not self._stopping.wait(pause):
            try:
                with self._store.reading() as connection:
                    rows = outbox.waiting(connection, name, 500)
                if rows:
                    sink.send([(row.key, row.body) for row in rows])
                    with self._store.writing() as connection:
                        outbox.mark_delivered(connection, [row.id for row in rows])
                pause = 0.0 if rows else 0.1
            except Exception as error:
                _log.error(
                    "cannot deliver, will try again: %r", error, extra={"fields": {"sink": name}}
                )
                failed()
                pause = min(_RETRY_SECONDS, 2 * pause + 0.5)
