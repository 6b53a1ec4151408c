"""The real data sets as streams, for the studies of data quality and reporting delay."""

from datetime import date
from pathlib import Path
from typing import Any

from surveil.config.streams import Stream, StreamSettings
from surveil.domain.timeline import FOR_EVER, Timeline
from surveil.domain.versions import Versions
from surveil.ingest.streams import open_stream
from surveil.ingest.tables import read_reports


def load(counts: Path, locations: Path | None = None, **given: Any) -> tuple[Stream, Timeline]:
    stream = open_stream(StreamSettings(name="reported", locations=locations, **given))
    table = read_reports(counts, stream.feed_rules, stream.settings.table.options(), today=date.max)
    return stream, stream.timeline(Versions.received(table.reports, FOR_EVER - 1))
