"""Reads users' tables of reports, locations, populations and outbreaks.

A reader returns a complete result, or raises InputError. Most also return notices: sentences that
tell the user what was inferred, matched or skipped. Start at ``read_reports``. The ``files`` module
turns a file into a ``table.Table``, and the other modules interpret its columns.
"""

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
