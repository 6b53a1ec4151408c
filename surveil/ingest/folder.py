"""The drop folder. Files stay where they are, and one that changes is read again."""

import logging
import os
import re
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from surveil.config.service import FolderSettings
from surveil.config.streams import Stream
from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import TableOptions
from surveil.formats.tables import read_reports, streams_in
from surveil.ingest.batches import Batch, Dispatcher, Reject
from surveil.ingest.file_positions import has_been_read, state_of, with_position
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", "~")
_DATED_NAME = re.compile(r"(.+?)[-_ ]\d{4}")
_LEFT_BY_WINDOWS = ("thumbs.db", "desktop.ini")
# Listing years of files takes a while, and must not take up a core. So an idle folder is left
# alone for this many times as long as the last cycle took, up to the maximum.
_IDLE_FACTOR = 10
_MAX_IDLE_SECONDS = 10


class FolderSource:
    name = "folder"
    splits_history = False

    def __init__(self, settings: FolderSettings, streams: Mapping[str, Stream]) -> None:
        self._settings, self._streams = settings, streams
        self._unchanged_since: dict[tuple[str, str], float] = {}
        self._ripe: deque[tuple[str, str, Path]] = deque()
        # The unread files that were there at the first look, perhaps since long before.
        self._waiting: set[str] = set()
        self._looked = False
        self._unlisted: set[str] = set()
        self.caught_up = False
        try:
            settings.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"folder.path: cannot make {settings.path}: {error.strerror}. Name another."
            ) from None

    def request_catch_up(self) -> None:
        """Does nothing, because every poll that finds no file ready lists the folder again."""

    def needs_fresh_positions(self) -> bool:
        """Returns True when idle: `rejects resend` may have read a file since the last listing."""
        return self.caught_up

    def poll(self, positions: Mapping[str, str], now: int) -> Batch:
        """The oldest unread file, once it has stopped changing."""
        if batch := self._next(positions, now):
            return batch
        self._look(positions)
        return self._next(positions, now) or Batch()

    def acknowledge(self, batch: Batch) -> None:
        """Does nothing, because files stay where they are."""

    def report_metrics(self, metrics: Metrics, clock: Callable[[], int]) -> None:
        """Does nothing, because the folder has no metrics of its own."""

    def min_idle_seconds(self, cycle_seconds: float) -> float:
        return min(_MAX_IDLE_SECONDS, _IDLE_FACTOR * cycle_seconds)

    def close(self, metrics: Metrics) -> None:
        """Does nothing, because no file stays open between polls."""

    def _next(self, positions: Mapping[str, str], now: int) -> Batch | None:
        while self._ripe:
            # A file stays first until the store has it, or a later one would overtake it.
            name, state, path = self._ripe[0]
            with suppress(FileNotFoundError):
                if not has_been_read(positions, name, path, path.stat()):
                    batch, status = self.read(name, path, now), path.stat()
                    # A writer that had only paused has not finished.
                    if state_of(status) == state:
                        return with_position(batch, name, path, status, positions)
            self._ripe.popleft()
        return None

    def _look(self, positions: Mapping[str, str]) -> None:
        unread = sorted(
            (status.st_mtime_ns, name, state_of(status), path)
            for name, path, status in self.files()
            if not has_been_read(positions, name, path, status)
        )
        found = {name for _, name, _, _ in unread}
        self._waiting = self._waiting & found if self._looked else found
        self._looked, self.caught_up, moment = True, not unread, time.monotonic()
        self._unchanged_since = since = {
            (name, state): self._unchanged_since.get((name, state), moment)
            for _, name, state, _ in unread
        }
        self._ripe = deque(
            (name, state, path)
            for _, name, state, path in unread
            if moment - since[name, state] >= self._settings.settle
        )

    def files(self) -> Iterator[tuple[str, Path, os.stat_result]]:
        """Each file that is not hidden or named as unfinished, with its name within the folder."""
        visited = {os.path.realpath(self._settings.path)}
        walk = os.walk(self._settings.path, onerror=self._cannot_list, followlinks=True)
        for folder, subfolders, names in walk:
            real = {
                os.path.realpath(Path(folder, name)): name
                for name in sorted(filter(_for_us, subfolders))
            }
            subfolders[:] = (name for place, name in real.items() if place not in visited)
            visited.update(real)
            for path in (Path(folder, name) for name in filter(_for_us, names)):
                with suppress(FileNotFoundError):
                    if path.is_file():
                        name = os.fsencode(path.relative_to(self._settings.path))
                        yield name.decode(errors="backslashreplace"), path, path.stat()

    def _cannot_list(self, error: OSError) -> None:
        """The folder's own failure is the source's. A subfolder's must not hold up the others."""
        if Path(error.filename) == self._settings.path:
            raise error
        if error.filename not in self._unlisted:
            self._unlisted.add(error.filename)
            _log.error("cannot read the folder %s: %s", quoted(error.filename, 200), error.strerror)

    def read(self, name: str, path: Path, now: int) -> Batch:
        """All of one file's reports, or its one reject."""
        own = None
        try:
            deliveries, notices = [], []
            dropped_at = min(path.stat().st_ctime_ns // 1000, now) if name in self._waiting else now
            for stream in self._streams_of(path):
                own = stream.name
                options, today = stream.settings.table.options(), stream.calendar.date_at(now)
                rules = stream.feed_rules
                table = read_reports(path, rules, options, today=today, stream=own)
                deliveries.append(Dispatcher(own, table.reports, file=name, dropped_at=dropped_at))
                notices += [(own, notice) for notice in table.notices]
        except InputError as error:
            cause = str(error).encode(errors="backslashreplace").decode()
            return Batch(rejects=[Reject({"file": name}, cause, b"", own, now)])
        except (OSError, MemoryError):
            raise
        except Exception as error:
            # It would fail again for ever, and hold up the files behind it. The error's own text
            # may quote a case.
            cause = f"{name}: reading it failed with {type(error).__name__}. Save it as plain CSV."
            return Batch(rejects=[Reject({"file": name}, cause, b"", own, now)])
        for own, notice in notices:
            _log.info("%s", notice, extra={"fields": {"stream": own, "file": name}})
        return Batch(deliveries)

    def _streams_of(self, path: Path) -> list[Stream]:
        streams = self._streams
        folders = path.relative_to(self._settings.path).parts[:-1]
        for name in (*reversed(folders), path.stem, path.name.split(".")[0]):
            if name in streams:
                return [streams[name]]
        if len(streams) == 1 and not folders:
            (only,) = streams.values()
            names = streams_in(path, only.settings.table.options()) or (only.name,)
        else:
            dated = _DATED_NAME.match(path.name)
            named = (dated[1],) if dated and dated[1] in streams else ()
            names = streams_in(path, self._shared_options()) or named
        if not names:
            raise InputError(
                f"{path.name}: there is no telling which stream it is for. "
                "Add a stream column, or put it in a subfolder with the stream's name."
            )
        for name in names:
            if name not in streams:
                raise InputError(
                    f"{path.name}: stream {quoted(name)} is not configured. Add it to `streams`."
                )
        return [streams[name] for name in names]

    def _shared_options(self) -> TableOptions:
        first, *others = (stream.settings.table for stream in self._streams.values())
        return first.options() if all(other == first for other in others) else TableOptions()


def _for_us(name: str) -> bool:
    name = name.lower()
    return not (
        name.startswith((".", "~")) or name.endswith(_UNFINISHED) or name in _LEFT_BY_WINDOWS
    )
