"""Streams with the files that their settings name."""

import logging

from surveil.config.streams import Stream, StreamSettings
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.histories import Outbreak
from surveil.domain.periods import Calendar
from surveil.ingest.holidays import holiday_days
from surveil.ingest.tables import read_geography, read_outbreaks, read_populations

_log = logging.getLogger(__name__)


def open_stream(settings: StreamSettings, otherwise: Geography = SINGLE_SERIES) -> Stream:
    """``otherwise`` is the geography if the settings name none."""
    geography, notices = otherwise, list[str]()
    if settings.locations:
        geography, said = read_geography(settings.locations)
        notices += said
    populations = None
    if settings.populations:
        populations, said = read_populations(settings.populations, geography)
        notices += said
    outbreaks: tuple[Outbreak, ...] = ()
    if settings.outbreaks:
        calendar = Calendar.named(settings.period)
        outbreaks, said = read_outbreaks(settings.outbreaks, calendar, geography)
        notices += said
    for notice in notices:
        _log.info("%s", notice)
    return Stream(settings, geography, holiday_days(settings.holidays), populations, outbreaks)
