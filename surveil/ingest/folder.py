"""Reads tables from the drop folder. Files stay in place, and a changed file is read again."""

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
from surveil.ingest.batches import Batch, Reject, ReportGroup
from surveil.ingest.file_positions import has_been_read, state_of, with_position
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
# Name endings of files that are still being written, or are an editor's backups.
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", "~")
# Matches a name followed by a year, as in "flu-2026-03.csv".
_DATED_NAME = re.compile(r"(.+?)[-_ ]\d{4}")
_LEFT_BY_WINDOWS = ("thumbs.db", "desktop.ini")
# Listing years of files takes a while, and must not take up a core. So an idle folder is left
# alone for this many times as long as the last cycle took, up to the maximum.
_IDLE_FACTOR = 10
_MAX_IDLE_SECONDS = 10
# The characters of a subfolder's path that a log line shows.
_MAX_LOGGED_PATH = 200


class FolderSource:
    """This ``Source`` reads the drop folder, one file a batch, oldest file first."""

    name = "folder"
    splits_history = False

    def __init__(self, settings: FolderSettings, streams: Mapping[str, Stream]) -> None:
        self._settings, self._streams = settings, streams
        # By a file's name and state: the monotonic time at which it was first listed so.
        self._unchanged_since: dict[tuple[str, str], float] = {}
        # The name, state and path of each unread file that has stopped changing, oldest first.
        self._settled: deque[tuple[str, str, Path]] = deque()
        # The unread files that were there at the first listing, perhaps since long before.
        self._present_at_start: set[str] = set()
        self._listed_once = False
        self._unlistable: set[str] = set()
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
        """Returns the oldest unread file that has stopped changing, or an empty batch."""
        if batch := self._read_next(positions, now):
            return batch
        self._list_unread(positions)
        return self._read_next(positions, now) or Batch()

    def acknowledge(self, batch: Batch) -> None:
        """Does nothing, because files stay where they are."""

    def report_metrics(self, metrics: Metrics, clock: Callable[[], int]) -> None:
        """Does nothing, because the folder has no metrics of its own."""

    def min_idle_seconds(self, cycle_seconds: float) -> float:
        return min(_MAX_IDLE_SECONDS, _IDLE_FACTOR * cycle_seconds)

    def close(self, metrics: Metrics) -> None:
        """Does nothing, because no file stays open between polls."""

    def _read_next(self, positions: Mapping[str, str], now: int) -> Batch | None:
        """Reads the first settled file that is still unread and unchanged, if there is any."""
        while self._settled:
            # A file stays first until the store has it, or a later one would overtake it.
            name, state, path = self._settled[0]
            with suppress(FileNotFoundError):
                if not has_been_read(positions, name, path, path.stat()):
                    batch, status = self.read(name, path, now), path.stat()
                    # A writer that had only paused has not finished.
                    if state_of(status) == state:
                        return with_position(batch, name, path, status, positions)
            self._settled.popleft()
        return None

    def _list_unread(self, positions: Mapping[str, str]) -> None:
        """Lists the folder, updates ``caught_up``, and queues the settled files not yet read."""
        unread = sorted(
            (status.st_mtime_ns, name, state_of(status), path)
            for name, path, status in self.files()
            if not has_been_read(positions, name, path, status)
        )
        found = {name for _, name, _, _ in unread}
        self._present_at_start = self._present_at_start & found if self._listed_once else found
        self._listed_once = True
        self.caught_up = not unread
        moment = time.monotonic()
        self._unchanged_since = since = {
            (name, state): self._unchanged_since.get((name, state), moment)
            for _, name, state, _ in unread
        }
        self._settled = deque(
            (name, state, path)
            for _, name, state, path in unread
            if moment - since[name, state] >= self._settings.settle
        )

    def files(self) -> Iterator[tuple[str, Path, os.stat_result]]:
        """Yields the name within the folder, the path and the status of each file to be read.

        Hidden and unfinished files are left out. Links are followed, but no folder is visited
        twice.
        """
        visited = {os.path.realpath(self._settings.path)}
        walk = os.walk(self._settings.path, onerror=self._cannot_list, followlinks=True)
        for folder, subfolders, names in walk:
            real = {
                os.path.realpath(Path(folder, name)): name
                for name in sorted(filter(_is_candidate, subfolders))
            }
            subfolders[:] = (name for place, name in real.items() if place not in visited)
            visited.update(real)
            for path in (Path(folder, name) for name in filter(_is_candidate, names)):
                with suppress(FileNotFoundError):
                    if path.is_file():
                        name = os.fsencode(path.relative_to(self._settings.path))
                        yield name.decode(errors="backslashreplace"), path, path.stat()

    def _cannot_list(self, error: OSError) -> None:
        """Raises if the drop folder itself cannot be listed.

        A subfolder's failure is only logged, once, so that it does not hold up the other files.
        """
        if Path(error.filename) == self._settings.path:
            raise error
        if error.filename not in self._unlistable:
            self._unlistable.add(error.filename)
            _log.error(
                "cannot read the folder %s: %s",
                quoted(error.filename, _MAX_LOGGED_PATH),
                error.strerror,
            )

    def read(self, name: str, path: Path, now: int) -> Batch:
        """Returns a batch with all of a file's reports, or with one reject for the whole file."""
        stream_name = None
        try:
            groups, notices = [], []
            dropped_at = (
                min(path.stat().st_ctime_ns // 1000, now) if name in self._present_at_start else now
            )
            for stream in self._streams_of(path):
                stream_name = stream.name
                options, today = stream.settings.table.options(), stream.calendar.date_at(now)
                rules = stream.feed_rules
                table = read_reports(path, rules, options, today=today, stream=stream_name)
                groups.append(
                    ReportGroup(stream_name, table.reports, file=name, dropped_at=dropped_at)
                )
                notices += [(stream_name, notice) for notice in table.notices]
        except InputError as error:
            cause = str(error).encode(errors="backslashreplace").decode()
            return Batch(rejects=[Reject({"file": name}, cause, b"", stream_name, now)])
        except (OSError, MemoryError):
            raise
        except Exception as error:
            # It would fail again for ever, and hold up the files behind it. The error's own text
            # may quote a case.
            cause = f"{name}: reading it failed with {type(error).__name__}. Save it as plain CSV."
            return Batch(rejects=[Reject({"file": name}, cause, b"", stream_name, now)])
        for stream_name, notice in notices:
            _log.info("%s", notice, extra={"fields": {"stream": stream_name, "file": name}})
        return Batch(groups)

    def _streams_of(self, path: Path) -> list[Stream]:
        """Returns the streams that a file is for, or raises InputError.

        The name of a subfolder or of the file decides first, and then the table's stream column.
        Failing those, a file at the top goes to the only stream, and a dated file to the stream
        that its name starts with.
        """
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
        """Returns the streams' table options if all streams agree, and otherwise the defaults."""
        first, *others = (stream.settings.table for stream in self._streams.values())
        return first.options() if all(other == first for other in others) else TableOptions()


def _is_candidate(name: str) -> bool:
    """Returns False for a file or folder that is hidden, unfinished or left by Windows."""
    name = name.lower()
    return not (
        name.startswith((".", "~")) or name.endswith(_UNFINISHED) or name in _LEFT_BY_WINDOWS
    )
