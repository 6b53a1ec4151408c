"""Drafts the settings of streams by inferring them from a file of reports."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from surveil.config.loader import validate
from surveil.config.streams import StreamSettings
from surveil.domain.errors import InputError, quoted
from surveil.formats.stream_files import open_stream
from surveil.formats.tables import ReportTable, read_reports, streams_in


@dataclass(frozen=True)
class Draft:
    """Holds the proposed settings of one stream, and what was learned from the file.

    keys: the names of the settings that were given or inferred, in the order to show them.
    description: one sentence that summarises the file.
    measures: the names of the reports' extra columns, such as outcome.
    unlisted_ids: the file's locations, if it has several and no table of locations was given.
    """

    settings: StreamSettings
    keys: tuple[str, ...]
    description: str
    measures: tuple[str, ...]
    unlisted_ids: tuple[str, ...]
    notices: tuple[str, ...]


def draft_streams(path: Path, given: dict[str, Any], now: int) -> list[Draft]:
    """Draft each stream in the file, or only the stream that the ``given`` settings name."""
    if "name" in given:
        return [_draft(path, given, now)]
    options = _validated_settings({"name": "unnamed"} | given).table.options()
    names = streams_in(path, options) or (path.name.split(".")[0].strip() or "reports",)
    return [_draft(path, {"name": name} | given, now) for name in names]


def id_table(ids: Sequence[str]) -> str:
    """Return the CSV text of a locations file that lists these ids, each as its own name."""
    for location in ids:
        if location.startswith(("=", "+", "-", "@")):
            raise InputError(
                f"a spreadsheet would take location {quoted(location)} for a formula. "
                "Correct it, or give your own table with --locations."
            )
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([("location", "name"), *zip(ids, ids, strict=True)])
    return text.getvalue()


def _validated_settings(tree: dict[str, Any]) -> StreamSettings:
    """Validate a stream's settings, with a daily period unless another is given."""
    return validate(StreamSettings, {"period": "day"} | tree, "option", Path.cwd())


def _draft(path: Path, given: dict[str, Any], now: int) -> Draft:
    """Read the file for one stream, and merge what is inferred with the ``given`` settings."""
    settings = _validated_settings(given)
    stream = open_stream(settings)
    rules = replace(stream.feed_rules, calendar=stream.calendar if "period" in given else None)
    today = stream.calendar.date_at(now)
    table = read_reports(path, rules, settings.table.options(), today=today, stream=settings.name)
    reports, notices = table.reports, table.notices
    inferred: dict[str, Any] = {"period": table.calendar.name, "reports": table.kind}
    if table.kind == "counts":
        # Leave "start" unset, or it would overrule a later file's "week ending" header.
        if table.calendar.unit != "day" and table.dates != "start":
            inferred["dates"] = table.dates
        missing = table.lists_zeros and settings.counts != "increment"
        inferred["absent"] = "missing" if missing else "zero"
        if missing and "absent" not in given:
            notices += ("The file lists its zeros, so an absent row counts as missing.",)
    tree: dict[str, Any] = {"name": settings.name} | inferred | given
    if table.date_order:
        # Tomorrow's file may have no date that shows the order.
        tree["table"] = {"date_order": table.date_order} | (tree.get("table") or {})
    unlisted = rules.geography is None and len(reports.location_ids) > 1
    return Draft(
        _validated_settings(tree),
        tuple(tree),
        _description(path, table),
        tuple(reports.measures),
        reports.location_ids if unlisted else (),
        notices,
    )


def _description(path: Path, table: ReportTable) -> str:
    """Describes in words what a table of reports holds."""
    reports = table.reports
    first, last = (date.fromordinal(day) for day in (reports.day.min(), reports.day.max()))
    places = len(reports.location_ids)
    where = f" in {places:,} locations" if places > 1 else ""
    return f"{quoted(path.name)} has {len(reports):,} {table.kind}{where}, {first} to {last}."
