"""Streams with the files that their settings name."""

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

_SURELY_FIT = 2**20
"""So few windows fit any machine, and checking them is not worth loading the scans."""

_SLOW = 5_000_000


def open_stream(settings: StreamSettings, otherwise: Geography = SINGLE_SERIES) -> Stream:
    """``otherwise`` is the geography if the settings name none."""
    notices: list[str] = []
    stream = stream_on(settings, open_geography(settings, notices) or otherwise, notices)
    for notice in notices:
        _log.info("%s", notice)
    return stream


def open_geography(settings: StreamSettings, notices: list[str]) -> Geography | None:
    """The locations with their shapes, if the settings name either. Adds to ``notices``."""
    geography, table, shapes = None, settings.locations, settings.shapes
    if table and is_geojson(table):
        geography, said = read_shapes(table, None, settings.shape_id)
        notices += said
    elif table and has_ending(table, ".geo"):
        degrees = settings.coordinates and settings.coordinates == "degrees"
        geography = read_coordinates(Source(table), degrees, notices)
    elif table:
        geography, noted = read_geography(table, settings.table.options("locations"))
        notices += noted
    if shapes:
        geography, said = read_shapes(shapes, geography, settings.shape_id)
        notices += said
    return geography


def stream_on(settings: StreamSettings, geography: Geography, notices: list[str]) -> Stream:
    """Reads the stream's other files, and refuses zones that cannot be had. Adds to ``notices``."""
    if geography is SINGLE_SERIES and (settings.adjacency or settings.zones.file):
        raise _refusal(settings, "`adjacency` and `zones.file` need `locations`. Give those too.")
    geography = _with_neighbours(settings, geography, notices)
    populations, options = None, settings.table.options
    if settings.populations and has_ending(settings.populations, ".pop"):
        populations = read_population_table(Source(settings.populations), geography, notices)
    elif settings.populations:
        populations, said = read_populations(
            settings.populations, geography, options("populations")
        )
        notices += said
    outbreaks: tuple[Outbreak, ...] = ()
    if settings.outbreaks:
        calendar = Calendar.named(settings.period)
        outbreaks, said = read_outbreaks(
            settings.outbreaks, calendar, geography, options("outbreaks")
        )
        notices += said
    settings.latent_temporal.group_columns(geography)
    sets = {}
    if settings.zones.file:
        sets = read_zone_table(settings.zones.file, geography, options("zones"))
        _note_left_out(geography, set().union(*sets.values()), "No zone holds", notices)
    holidays = holiday_days(settings.holidays)
    stream = Stream(settings, geography, holidays, populations, outbreaks, sets)
    if settings.min_duration > stream.max_duration:
        raise _refusal(
            settings, f"`min_duration` is over `max_duration`, {stream.max_duration}. Raise that."
        )
    try:
        _check_zones(stream, notices)
    except InputError as error:
        raise _refusal(settings, f"zones: {error}") from None
    return stream


def _refusal(settings: StreamSettings, cause: str) -> InputError:
    return InputError(f"stream {quoted(settings.name)}: {cause}")


def _with_neighbours(
    settings: StreamSettings, geography: Geography, notices: list[str]
) -> Geography:
    if settings.adjacency:
        pairs = read_adjacency(settings.adjacency, geography, settings.table.options("adjacency"))
    elif geography.outlines and settings.zones.shape == "flexible":
        from surveil.scans import adjacent_pairs

        # A vertex that two outlines share may have been rounded differently: this is a metre.
        pairs = adjacent_pairs(geography.outlines, tolerance=1e-5)
        pairs = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)
    else:
        return geography
    _note_left_out(geography, set(pairs.ravel().tolist()), "No location is next to", notices)
    return replace(geography, adjacency=pairs)


def _note_left_out(geography: Geography, columns: set[int], lead: str, notices: list[str]) -> None:
    if others := [location for i, location in enumerate(geography.ids) if i not in columns]:
        notices.append(f"{lead} {listed(others)}.")


def _check_zones(stream: Stream, notices: list[str]) -> None:
    settings, geography = stream.settings.zones, stream.geography
    most = len(geography) * (settings.size or 1) * stream.max_duration
    if settings.shape == "nearest" and most < _SURELY_FIT:
        return
    from surveil.scans.zones import refuse_if_too_large

    zones = build_zones(settings, geography, stream.populations, stream.zone_sets.values())
    windows = len(zones.members) * stream.max_duration
    passes = 2 if stream.settings.direction == "both" else 1
    remedy = "Use smaller zones or a shorter max_duration."
    refuse_if_too_large(f"{windows:,} windows", 8 * windows * passes, remedy)
    if windows > _SLOW:
        notices.append(f"Each scan tries about {windows:,} windows, which is slow. {remedy}")
