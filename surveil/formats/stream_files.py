"""Builds a ``Stream`` by reading the files that the stream's settings name."""

import logging
from dataclasses import replace

import numpy as np

from surveil.config.streams import Stream, StreamSettings
from surveil.config.zones import build_zones
from surveil.domain.errors import InputError, quoted
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.histories import Outbreak
from surveil.domain.periods import Calendar
from surveil.formats.holidays import holiday_days
from surveil.formats.satscan.files import read_coordinates
from surveil.formats.satscan.records import Source
from surveil.formats.satscan.tables import has_ending, read_population_table
from surveil.formats.shapes import is_geojson, read_shapes
from surveil.formats.tables import (
    read_adjacency,
    read_geography,
    read_outbreaks,
    read_populations,
    read_zone_table,
)
from surveil.formats.tables.table import listed

_log = logging.getLogger(__name__)

_MIN_WINDOWS_TO_CHECK = 2**20
"""Fewer windows than this fit on any machine, so the scan code is not imported to check them."""


_SLOW_WINDOWS = 5_000_000
"""A scan of more windows than this gets a notice that it is slow."""


_SHARED_VERTEX_DEGREES = 1e-5
"""Vertices this close, about a metre, are shared: two outlines may round a vertex differently."""


_BYTES_PER_WINDOW = 8
"""A scan's memory is estimated at this many bytes for each window and direction."""


def open_stream(settings: StreamSettings, otherwise: Geography = SINGLE_SERIES) -> Stream:
    """Read all of a stream's files, and log the notices.

    ``otherwise`` is the geography to use if the settings name none.
    """
    notices: list[str] = []
    stream = build_stream(settings, open_geography(settings, notices) or otherwise, notices)
    for notice in notices:
        _log.info("%s", notice)
    return stream


def open_geography(settings: StreamSettings, notices: list[str]) -> Geography | None:
    """Read the locations and their shapes; return None if the settings name neither.

    Notices are appended to ``notices``.
    """
    geography = None
    table, shapes = settings.locations, settings.shapes
    if table and is_geojson(table):
        geography, file_notices = read_shapes(table, None, settings.shape_id)
        notices += file_notices
    elif table and has_ending(table, ".geo"):
        degrees = settings.coordinates and settings.coordinates == "degrees"
        geography = read_coordinates(Source(table), degrees, notices)
    elif table:
        geography, table_notices = read_geography(table, settings.table.options("locations"))
        notices += table_notices
    if shapes:
        geography, file_notices = read_shapes(shapes, geography, settings.shape_id)
        notices += file_notices
    return geography


def build_stream(settings: StreamSettings, geography: Geography, notices: list[str]) -> Stream:
    """Build a stream on a given geography, by reading the stream's other files.

    Zones that cannot be built, or would not fit in memory, are refused. Notices are appended to
    ``notices``.
    """
    if geography is SINGLE_SERIES and (settings.adjacency or settings.zones.file):
        raise _stream_error(
            settings, "`adjacency` and `zones.file` need `locations`. Give those too."
        )
    geography = _with_neighbours(settings, geography, notices)
    populations = None
    options = settings.table.options
    if settings.populations and has_ending(settings.populations, ".pop"):
        populations = read_population_table(Source(settings.populations), geography, notices)
    elif settings.populations:
        populations, file_notices = read_populations(
            settings.populations, geography, options("populations")
        )
        notices += file_notices
    outbreaks: tuple[Outbreak, ...] = ()
    if settings.outbreaks:
        calendar = Calendar.named(settings.period)
        outbreaks, file_notices = read_outbreaks(
            settings.outbreaks, calendar, geography, options("outbreaks")
        )
        notices += file_notices
    settings.latent_temporal.group_columns(geography)
    sets = {}
    if settings.zones.file:
        sets = read_zone_table(settings.zones.file, geography, options("zones"))
        _note_left_out(geography, set().union(*sets.values()), "No zone holds", notices)
    holidays = holiday_days(settings.holidays)
    stream = Stream(settings, geography, holidays, populations, outbreaks, sets)
    if settings.min_duration > stream.max_duration:
        raise _stream_error(
            settings, f"`min_duration` is over `max_duration`, {stream.max_duration}. Raise that."
        )
    try:
        _check_zones(stream, notices)
    except InputError as error:
        raise _stream_error(settings, f"zones: {error}") from None
    return stream


def _stream_error(settings: StreamSettings, cause: str) -> InputError:
    return InputError(f"stream {quoted(settings.name)}: {cause}")


def _with_neighbours(
    settings: StreamSettings, geography: Geography, notices: list[str]
) -> Geography:
    """Add adjacency to the geography, from a file or, for flexible zones, from the outlines."""
    if settings.adjacency:
        pairs = read_adjacency(settings.adjacency, geography, settings.table.options("adjacency"))
    elif geography.outlines and settings.zones.shape == "flexible":
        from surveil.scans import adjacent_pairs

        pairs = adjacent_pairs(geography.outlines, tolerance=_SHARED_VERTEX_DEGREES)
        pairs = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)
    else:
        return geography
    _note_left_out(geography, set(pairs.ravel().tolist()), "No location is next to", notices)
    return replace(geography, adjacency=pairs)


def _note_left_out(geography: Geography, columns: set[int], lead: str, notices: list[str]) -> None:
    """Add a notice, starting with ``lead``, that lists the locations not in ``columns``."""
    if others := [location for i, location in enumerate(geography.ids) if i not in columns]:
        notices.append(f"{lead} {listed(others)}.")


def _check_zones(stream: Stream, notices: list[str]) -> None:
    """Refuse zones that give too many windows for memory, and note if scans will be slow."""
    settings, geography = stream.settings.zones, stream.geography
    most = len(geography) * (settings.size or 1) * stream.max_duration
    if settings.shape == "nearest" and most < _MIN_WINDOWS_TO_CHECK:
        return
    from surveil.scans.zones import refuse_if_too_large

    zones = build_zones(settings, geography, stream.populations, stream.zone_sets.values())
    windows = len(zones.members) * stream.max_duration
    passes = 2 if stream.settings.direction == "both" else 1
    remedy = "Use smaller zones or a shorter max_duration."
    refuse_if_too_large(f"{windows:,} windows", _BYTES_PER_WINDOW * windows * passes, remedy)
    if windows > _SLOW_WINDOWS:
        notices.append(f"Each scan tries about {windows:,} windows, which is slow. {remedy}")
