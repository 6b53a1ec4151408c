"""Gives ``surveil alerts`` and ``surveil explain`` their store, their streams and plain tables."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from surveil.config.loader import load_settings
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.domain.errors import InputError, quoted
from surveil.formats.stream_files import open_stream
from surveil.notify.sinks.prose import one_line
from surveil.operations.presenter import AlertPresenter
from surveil.store.database import Store
from surveil.store.reports import kept_thresholds


class AdminSession:
    """Holds the settings, the store and the presenter for one operator's command.

    A stream's files are read only once the stream is asked for. ``former`` holds the last
    small-count threshold of each stream that has left the configuration.
    """

    def __init__(self, settings: ServiceSettings, store: Store, exact: bool) -> None:
        self.settings, self.store = settings, store
        self.configured = {stream.name: stream for stream in settings.streams}
        with store.reading() as connection:
            kept = kept_thresholds(connection)
        self.former = {name: kept[name] for name in kept.keys() - self.configured.keys()}
        self.presenter = AlertPresenter(settings, self._find, exact, self.former)
        self._opened: dict[str, Stream] = {}

    def stream(self, name: str) -> Stream:
        """Returns the configured stream with this name, or raises ``InputError``."""
        if (stream := self._find(name)) is None:
            known = ", ".join(list(self.configured)[:20])
            raise InputError(f"the configuration has no stream {quoted(name)}. It has {known}.")
        return stream

    def _find(self, name: str) -> Stream | None:
        """Returns the stream of this name, or None. A configured stream is opened on first use."""
        if name in self.configured and name not in self._opened:
            self._opened[name] = open_stream(self.configured[name])
        return self._opened.get(name)


@contextmanager
def open_admin_session(config: Path, exact: bool = False) -> Iterator[AdminSession]:
    """Opens the configuration's existing store. ``exact`` sets the small-count rule aside."""
    settings = load_settings(config)
    with closing(Store(settings.store.url, create=False)) as store:
        yield AdminSession(settings, store, exact)


def print_table(rows: Sequence[Sequence[object]], right: Sequence[int] = ()) -> None:
    """Prints rows in aligned columns, each row on one line whatever its length and its text.

    ``right`` lists the columns that are aligned to the right, as for figures.
    """
    texts = [[one_line(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        cells = (
            cell.rjust(widths[n]) if n in right else cell.ljust(widths[n])
            for n, cell in enumerate(row)
        )
        print("  ".join(cells).rstrip())


def count_text(count: float | None, figures: dict[str, Any], decimals: int = 0) -> str:
    """Formats a count from ``figures``, as "<5" or "10+" if the small-count rule has rounded it."""
    if step := figures.get("rounded_to"):
        return f"<{step}" if count is None else f"{count:,}+"
    return f"{count:,.{decimals}f}"
