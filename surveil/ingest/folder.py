"""The drop folder. Files stay where they are, and one that changes is read again."""

import os
import time
from collections.abc import Mapping
from pathlib import Path

from surveil.config.service import FolderSettings
from surveil.config.streams import Stream
from surveil.domain.errors import InputError, quoted
from surveil.ingest.batches import Batch, Delivery, Reject
from surveil.ingest.tables import read_reports, streams_in


class FolderSource:
    def __init__(self, settings: FolderSettings, streams: Mapping[str, Stream]) -> None:
        self._settings, self._streams = settings, streams
        self._unchanged_since: dict[tuple[str, str], float] = {}
        self.caught_up = False
        settings.path.mkdir(parents=True, exist_ok=True)

    def poll(self, positions: Mapping[str, str], now: int) -> Batch:
        """The oldest unread file, once it has stopped changing."""
        unread = []
        for path in self._settings.path.rglob("*"):
            hidden = path.name.startswith((".", "~")) or path.suffix in (".tmp", ".part")
            if not hidden and path.is_file():
                status, name = path.stat(), os.fsencode(path.relative_to(self._settings.path))
                source = "file:" + name.decode(errors="backslashreplace")
                if positions.get(source) != (state := f"{status.st_size}:{status.st_mtime_ns}"):
                    unread.append((status.st_mtime_ns, source, state, path))
        self.caught_up, moment = not unread, time.monotonic()
        since = {
            (s, state): self._unchanged_since.get((s, state), moment) for _, s, state, _ in unread
        }
        self._unchanged_since = since
        for _, source, state, path in sorted(unread):
            if moment - since[source, state] >= self._settings.settle:
                try:
                    return Batch(self._read(path, now), positions={source: state})
                except InputError as error:
                    cause = str(error).encode(errors="backslashreplace").decode()
                    reject = Reject({"file": source.removeprefix("file:")}, cause)
                    return Batch(rejects=[reject], positions={source: state})
        return Batch()

    def _read(self, path: Path, now: int) -> list[Delivery]:
        own = [
            name for name in (path.parent.name, path.name.split(".")[0]) if name in self._streams
        ]
        names = own[:1] or streams_in(path) or tuple(self._streams) * (len(self._streams) == 1)
        if not names:
            raise InputError(f"{path.name}: add a stream column, or use a subfolder of its name.")
        deliveries = []
        for name in names:
            if (stream := self._streams.get(name)) is None:
                raise InputError(f"{path.name}: {quoted(name)} is not a configured stream.")
            options, today = stream.settings.table.options(), stream.calendar.date_at(now)
            table = read_reports(path, stream.feed_rules, options, today=today, stream=name)
            deliveries.append(Delivery(name, table.reports))
        return deliveries
