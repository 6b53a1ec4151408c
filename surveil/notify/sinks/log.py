"""Writes events to the daemon's own log."""

import logging
from collections.abc import Iterable

import orjson

from surveil.notify.sinks.prose import one_line

_log = logging.getLogger("surveil.alerts")
_FIELDS = ("event", "event_id", "alert_id", "stream", "kind", "severity", "url")


class LogSink:
    """This sink logs each event's summary, with the event's identifiers as fields."""

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        for _, body in messages:
            event = orjson.loads(body)
            fields = {key: event[key] for key in _FIELDS}
            _log.info("%s", one_line(event["summary"]), extra={"fields": fields})
