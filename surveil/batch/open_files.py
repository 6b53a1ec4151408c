"""Builds a stream from files and options, for the commands that take no configuration."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from surveil.config.loader import assign_all, validate
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.reports import Reports
from surveil.formats.satscan.records import Source
from surveil.formats.satscan.tables import has_ending, read_case_table
from surveil.formats.stream_files import build_stream, open_geography
from surveil.formats.tables import ReportTable, read_reports


def open_files(
    counts: Path,
    locations: Path | None,
    detectors: list[str],
    assignments: list[str],
    *,
    stream: str | None = None,
    populations: Path | None = None,
) -> tuple[Stream, Reports]:
    """Read a file of reports; return a stream with inferred settings, and the reports.

    ``stream`` selects the rows of one stream, and ``assignments`` are KEY=VALUE settings. Notices
    about what was inferred are printed to standard error.
    """
    options = {
        "detectors": detectors or None,
        "name": stream,
        "locations": locations,
        "populations": populations,
    }
    given = assign_all({k: v for k, v in options.items() if v is not None}, assignments)
    tree = {"name": "reported", "period": "day"} | given
    settings = validate(StreamSettings, tree, "option", Path())
    notices: list[str] = []
    geography = open_geography(settings, notices)
    table = _read_report_table(counts, settings, geography, given)
    notices += table.notices
    inferred = {"period": table.calendar.name, "dates": table.dates}
    if table.lists_zeros and "absent" not in given and settings.counts != "increment":
        inferred["absent"] = "missing"
        notices.append("The file lists its zeros, so an absent row counts as missing.")
    if has_ending(counts, ".cas") and "detectors" not in given:
        notices.append("For SaTScan's own models, add --detector permutation or population.")
    ids = table.reports.location_ids
    if geography is None:
        single = ids == SINGLE_SERIES.ids
        geography = SINGLE_SERIES if single else Geography(ids, ids, source=counts.name)
    if geography.coordinates is None and len(geography) > 1 and not settings.zones.file:
        notices.append("Without coordinates from --locations, each location is scanned alone.")
    opened = build_stream(settings.model_copy(update=inferred), geography, notices)
    for notice in notices:
        print(notice, file=sys.stderr)
    return opened, table.reports


def _read_report_table(
    counts: Path, settings: StreamSettings, geography: Geography | None, given: dict[str, Any]
) -> ReportTable:
    """Read a table or a SaTScan case file, inferring the period unless it is in ``given``."""
    rules = settings.rules(geography or SINGLE_SERIES)
    assert rules.calendar is not None
    today = rules.calendar.date_at(system_clock())
    if "period" not in given:
        rules = replace(rules, calendar=None)
    options = settings.table.options()
    if has_ending(counts, ".cas"):
        return read_case_table(Source(counts, encoding=options.encoding), rules, today)
    if has_ending(counts, ".prm"):
        raise InputError(f"{counts} is a parameter file. Run it with `surveil scan --satscan`.")
    table = read_reports(counts, rules, options, today=today, stream=given.get("name"))
    if not len(table.reports):
        raise InputError(f"{counts} has no reports.")
    return table
