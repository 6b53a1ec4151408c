"""All the configured streams, with their files."""

from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import sqlalchemy as sa

from surveil.config.streams import Stream, StreamSettings
from surveil.ingest.streams import open_stream
from surveil.store import reports
from surveil.store.database import Store


def open_streams(configured: Iterable[StreamSettings]) -> dict[str, Stream]:
    """Those that differ only in name share one reading of their files, and so their zones."""
    opened: dict[str, Stream] = {}
    streams = {}
    for settings in configured:
        kind = settings.model_dump_json(exclude={"name"})
        if kind not in opened:
            opened[kind] = open_stream(settings)
        streams[settings.name] = replace(opened[kind], settings=settings)
    return streams


def check_stored(url: str, streams: Mapping[str, Stream]) -> None:
    """Refuses settings that the reports in a SQLite store do not fit, and changes nothing in it.

    A server is left alone, since a configuration is often checked far from it.
    """
    _, sqlite, file = url.partition("sqlite:///")
    if not sqlite or not Path(file).is_file():
        return
    with closing(Store(url, migrate=False)) as store, suppress(sa.exc.SQLAlchemyError):
        with store.reading() as connection:
            rows = connection.execute(reports.streams.select()).all()
        for row in rows:
            if stream := streams.get(row.name):
                reports.changes_to(row, stream.calendar, stream.feed_rules)
