"""Where events go. A sink returns once it has every message, or raises."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

import orjson

_log = logging.getLogger("surveil.alerts")


class Sink(Protocol):
    def send(self, messages: Iterable[tuple[str, bytes]]) -> None: ...


class JsonLinesSink:
    def __init__(self, path: Path) -> None:
        self._path = path

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        with self._path.open("a+b") as file:
            # A crash may have cut the last line short. Its event is sent again, on a new line.
            file.seek(max(0, file.tell() - 1))
            start = b"" if file.read(1) in (b"", b"\n") else b"\n"
            file.write(start + b"".join(body + b"\n" for _, body in messages))
            file.flush()
            os.fsync(file.fileno())


class LogSink:
    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        for _, body in messages:
            event = orjson.loads(body)
            fields = {key: event[key] for key in ("event", "event_id", "stream")}
            _log.info("%s", event["summary"], extra={"fields": fields})
