"""Loads the configured streams with their files, and checks the paths that the daemon uses."""

from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import sqlalchemy as sa

from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.errors import InputError
from surveil.formats.stream_files import open_stream
from surveil.store import reports
from surveil.store.database import Store, StoreError


def open_streams(configured: Iterable[StreamSettings]) -> dict[str, Stream]:
    """Returns the configured streams by name, with their files read.

    Streams that differ only in name share one reading of their files, and so share their zones.
    """
    opened: dict[str, Stream] = {}
    streams = {}
    for settings in configured:
        shared_settings = settings.model_dump_json(exclude={"name"})
        if shared_settings not in opened:
            opened[shared_settings] = open_stream(settings)
        streams[settings.name] = replace(opened[shared_settings], settings=settings)
    return streams


def check_places(settings: ServiceSettings, streams: Mapping[str, Stream]) -> None:
    """Raises InputError if the daemon would refuse the drop folder or the SQLite store.

    Nothing is changed. A path that does not exist yet passes, and so does a database server,
    because a configuration is often checked far from where it runs.
    """
    if settings.folder and settings.folder.path.is_file():
        raise InputError(f"folder.path: {settings.folder.path} is a file. Name a folder.")
    _, sqlite, file = settings.store.url.partition("sqlite:///")
    if not sqlite or not Path(file).exists() or not Path(file).stat().st_size:
        return
    if Path(file).is_dir():
        raise InputError(f"store.url: {file} is a folder. Name a file in it.")
    with closing(Store(settings.store.url, migrate=False)) as store, suppress(StoreError):
        try:
            with store.reading() as connection:
                tables = sa.inspect(connection).get_table_names()
                rows = connection.execute(reports.streams.select()).all() if tables else []
        except sa.exc.DatabaseError:
            raise InputError(f"store.url: {file} is no surveil store. Check its name.") from None
        for row in rows:
            if stream := streams.get(row.name):
                reports.changes_to(row, stream.calendar, stream.feed_rules)
