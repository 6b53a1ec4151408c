"""``send`` and ``import``: a table on its way to the store."""

import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from surveil.cli.options import ConfigFile, StreamName
from surveil.domain.errors import InputError, quoted
from surveil.service.clock import system_clock

if TYPE_CHECKING:
    from surveil.config.service import ServiceSettings
    from surveil.config.streams import Stream
    from surveil.domain.reports import Reports


def send(file: Path, stream: StreamName, config: ConfigFile) -> None:
    """Publish a table to the Kafka topic."""
    from kafka.errors import KafkaError

    from surveil.ingest.kafka import Publisher
    from surveil.ingest.messages import write_messages

    settings, target, reports = _read(file, stream, config)
    if (kafka := settings.kafka) is None:
        raise InputError(f"{config} has no kafka section. Add one, or use surveil import.")
    publisher = Publisher(kafka, kafka.input_topic)
    try:
        publisher.send((stream, body) for body in write_messages(target, reports, kafka.fields))
    except KafkaError as error:
        raise ConnectionError(
            f"Kafka did not take the table; it is safe to retry: {error}"
        ) from None
    finally:
        publisher.close()
    print(f"Sent {len(reports):,} reports to {kafka.input_topic}.")


def import_(file: Path, stream: StreamName, config: ConfigFile) -> None:
    """Load a table straight into the store: all of it, or nothing."""
    from surveil.ingest.batches import Batch, Delivery
    from surveil.service.intake import store_reports
    from surveil.store.database import Store

    settings, target, reports = _read(file, stream, config)
    batch = Batch([Delivery(stream, reports, file=file.name)])
    with closing(Store(settings.store.url)) as store, store.writing() as connection:
        store_reports(connection, {stream: target}, batch, system_clock(), history=True)
        if batch.rejects:
            raise InputError(batch.rejects[0].cause)
    print(f"Imported {len(reports):,} reports.")


def _read(file: Path, name: str, config: Path) -> tuple["ServiceSettings", "Stream", "Reports"]:
    from surveil.config.loader import load_settings
    from surveil.ingest.streams import open_stream
    from surveil.ingest.tables import read_reports

    settings = load_settings(config)
    streams = {stream.name: stream for stream in settings.streams}
    if name not in streams:
        raise InputError(f"{config} has no stream {quoted(name)}. It has {', '.join(streams)}.")
    stream = open_stream(streams[name])
    options, today = stream.settings.table.options(), stream.calendar.date_at(system_clock())
    table = read_reports(file, stream.feed_rules, options, today=today, stream=name)
    for notice in table.notices:
        print(notice, file=sys.stderr)
    return settings, stream, table.reports
