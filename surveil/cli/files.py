"""A stream made of files and options, for the commands that take no configuration."""

import sys
from dataclasses import replace
from pathlib import Path

from surveil.config.loader import assign_all, validate
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.errors import InputError
from surveil.domain.geography import Geography
from surveil.domain.reports import Reports
from surveil.ingest.streams import open_stream
from surveil.ingest.tables import read_reports
from surveil.service.clock import system_clock


def open_files(
    counts: Path, locations: Path | None, detectors: list[str], assignments: list[str]
) -> tuple[Stream, Reports]:
    given = assign_all({"detectors": detectors} if detectors else {}, assignments)
    tree = {"name": "reported", "period": "day", "locations": locations} | given
    settings = validate(StreamSettings, tree, "option", Path())
    # The other files are read once the period and the locations are known.
    stream = open_stream(settings.model_copy(update={"outbreaks": None, "populations": None}))
    rules = replace(
        stream.feed_rules,
        calendar=stream.calendar if "period" in given else None,
        dates=stream.settings.dates if "dates" in given else None,
        timezone=stream.settings.timezone,
    )
    today = stream.calendar.date_at(system_clock())
    table = read_reports(
        counts, rules, stream.settings.table.options(), today=today, stream=given.get("name")
    )
    if not len(table.reports):
        raise InputError(f"{counts} has no reports.")
    notices, inferred = list(table.notices), {"period": table.calendar.name}
    if table.lists_zeros and "absent" not in given:
        inferred["absent"] = "missing"
        notices.append("The file lists its zeros, so an absent row counts as missing.")
    geography, ids = stream.geography, table.reports.location_ids
    if rules.geography is None:
        geography = Geography(ids, ids)
        notices.append("Without --locations, each location is scanned alone.")
    print("\n".join(notices), file=sys.stderr)
    return open_stream(settings.model_copy(update=inferred), geography), table.reports
