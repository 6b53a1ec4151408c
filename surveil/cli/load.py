"""Defines ``surveil send`` and ``surveil import``, which get a table into the store."""

import sys
from collections.abc import Iterable
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveil.cli.options import ConfigFile, StreamName
from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError, quoted
from surveil.domain.words import plural

if TYPE_CHECKING:
    from surveil.config.service import ServiceSettings
    from surveil.config.streams import Stream

TableFile = Annotated[Path, typer.Argument(help="A table of counts, or of cases.")]
_IN_FLIGHT = 20_000
"""``send`` hands Kafka this many messages at a time."""


def send(file: TableFile, stream: StreamName, config: ConfigFile) -> None:
    """Publish a table to the Kafka topic."""
    from kafka.errors import KafkaError

    from surveil.formats.tables import read_reports
    from surveil.ingest.messages import write_messages
    from surveil.kafka_clients import Publisher

    settings, target = _configured(stream, config)
    if (kafka := settings.kafka) is None:
        raise InputError(f"{config} has no `kafka` section. Add one, or use surveil import.")
    options, today = target.settings.table.options(), target.calendar.date_at(system_clock())
    table = read_reports(file, target.feed_rules, options, today=today, stream=stream)
    _print_notices(table.notices)
    messages = ((stream, body) for body in write_messages(target, table.reports, kafka.fields))
    with closing(Publisher(kafka, kafka.input_topic)) as publisher:
        try:
            while batch := list(islice(messages, _IN_FLIGHT)):
                publisher.send(batch)
        except KafkaError as error:
            raise ConnectionError(
                f"Kafka did not take the table; it is safe to retry: {error}"
            ) from None
    print(f"Sent {plural(len(table.reports), 'report')} to {kafka.input_topic}.")


def import_(file: TableFile, stream: StreamName, config: ConfigFile) -> None:
    """Load a table straight into the store: all of it, or nothing."""
    import numpy as np

    from surveil.formats.tables import read_reports_in_pieces
    from surveil.ingest.batches import Batch, ReportGroup
    from surveil.ingest.retention import first_day_kept
    from surveil.ingest.writer import history_stamp, store_reports
    from surveil.store.database import Store

    settings, target = _configured(stream, config)
    now, options = system_clock(), target.settings.table.options()
    imported = 0
    today = target.calendar.date_at(now)
    pieces = read_reports_in_pieces(file, target.feed_rules, options, today=today, stream=stream)
    # Most of the reading, and most refusals, come before the store is locked.
    first = next(pieces)
    with closing(Store(settings.store.url)) as store, store.writing() as connection:
        stamp = np.int64(history_stamp(connection, target, first.reports, now))
        for table in chain([first], pieces):
            stamps = np.broadcast_to(stamp, len(table.reports))
            batch = Batch([ReportGroup(stream, table.reports, stamps, file=file.name)])
            store_reports(connection, {stream: target}, batch, now, history=True)
            if batch.rejects:
                raise InputError(batch.rejects[0].cause)
            imported += len(table.reports)
    _print_notices(table.notices)
    if first_day := first_day_kept(target, now):
        _print_notices(
            [f"Reports from before {first_day} are not kept, as `retention_years` asks."]
        )
    print(f"Imported {plural(imported, 'report')}.")


def _configured(name: str, config: Path) -> tuple["ServiceSettings", "Stream"]:
    """Loads the configuration, and opens its stream with this name."""
    from surveil.config.loader import load_settings
    from surveil.formats.stream_files import open_stream

    settings = load_settings(config)
    streams = {stream.name: stream for stream in settings.streams}
    if name not in streams:
        raise InputError(f"{config} has no stream {quoted(name)}. It has {', '.join(streams)}.")
    return settings, open_stream(streams[name])


def _print_notices(notices: Iterable[str]) -> None:
    for notice in notices:
        print(notice, file=sys.stderr)
