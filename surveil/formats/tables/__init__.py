"""Readers of users' files. Each gives a whole result with its notices, or raises InputError."""

from surveil.formats.tables.histories import read_outbreaks, read_populations
from surveil.formats.tables.locations import read_adjacency, read_geography, read_zone_table
from surveil.formats.tables.reports import (
    ReportTable,
    read_reports,
    read_reports_in_pieces,
    streams_in,
)

__all__ = [
    "ReportTable",
    "read_adjacency",
    "read_geography",
    "read_outbreaks",
    "read_populations",
    "read_reports",
    "read_reports_in_pieces",
    "read_zone_table",
    "streams_in",
]
