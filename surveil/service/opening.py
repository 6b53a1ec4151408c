"""All the configured streams, with their files."""

from collections.abc import Iterable
from dataclasses import replace

from surveil.config.streams import Stream, StreamSettings
from surveil.ingest.streams import open_stream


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
