"""Streams with the files that their settings name."""

import logging

from surveil.config.streams import Stream, StreamSettings
from surveil.domain.geography import SINGLE_SERIES
from surveil.ingest.tables import read_geography

_log = logging.getLogger(__name__)


def open_stream(settings: StreamSettings) -> Stream:
    if settings.locations is None:
        return Stream(settings, SINGLE_SERIES)
    geography, notices = read_geography(settings.locations)
    for notice in notices:
        _log.info("%s", notice)
    return Stream(settings, geography)
