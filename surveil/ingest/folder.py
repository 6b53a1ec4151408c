"""The drop folder. Files stay where they are, and one that changes is read again."""

import logging
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from surveil.config.service import FolderSettings
from surveil.config.streams import Stream
from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import TableOptions
from surveil.ingest.batches import Batch, Delivery, Reject
from surveil.ingest.tables import read_reports, streams_in

_log = logging.getLogger(__name__)
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", "~")
_DATED_NAME = re.compile(r"(.+?)[-_ ]\d{4}")
_LEFT_BY_WINDOWS = ("thumbs.db", "desktop.ini")


class FolderSource:
    def __init__(self, settings: FolderSettings, streams: Mapping[str, Stream]) -> None:
        self._settings, self._streams = settings, streams
        self._unchanged_since: dict[tuple[str, str], float] = {}
        self.caught_up = False
        settings.path.mkdir(parents=True, exist_ok=True)

    def poll(self, positions: Mapping[str, str], now: int) -> Batch:
        """The oldest unread file, once it has stopped changing."""
        unread = sorted(
            (status.st_mtime_ns, name, state_of(status), path)
            for name, path, status in self.files()
            if positions.get(f"file:{name}") != state_of(status)
        )
        self.caught_up, moment = not unread, time.monotonic()
        self._unchanged_since = since = {
            (name, state): self._unchanged_since.get((name, state), moment)
            for _, name, state, _ in unread
        }
        for _, name, state, path in unread:
            if moment - since[name, state] >= self._settings.settle:
                batch = self.read(name, path, now)
                with suppress(FileNotFoundError):
                    # A writer that had only paused has not finished.
                    if state_of(path.stat()) == state:
                        batch.positions = {f"file:{name}": state}
                        return batch
        return Batch()

    def files(self) -> Iterator[tuple[str, Path, os.stat_result]]:
        """Each file that is not hidden or named as unfinished, with its name within the folder."""
        for folder, subfolders, names in os.walk(self._settings.path):
            subfolders[:] = filter(_for_us, subfolders)
            for path in (Path(folder, name) for name in filter(_for_us, names)):
                with suppress(FileNotFoundError):
                    if path.is_file():
                        name = os.fsencode(path.relative_to(self._settings.path))
                        yield name.decode(errors="backslashreplace"), path, path.stat()

    def read(self, name: str, path: Path, now: int) -> Batch:
        """All of one file's reports, or its one reject."""
        own = None
        try:
            deliveries, notices = [], []
            for stream in self._streams_of(path):
                own = stream.name
                options, today = stream.settings.table.options(), stream.calendar.date_at(now)
                rules = stream.feed_rules
                table = read_reports(path, rules, options, today=today, stream=own)
                deliveries.append(Delivery(own, table.reports, file=name))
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


def state_of(status: os.stat_result) -> str:
    return f"{status.st_size}:{status.st_mtime_ns}"
