"""The real data sets as streams, for the studies of data quality and reporting delay."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from surveil.config.streams import Stream, StreamSettings
from surveil.domain.periods import SECOND
from surveil.domain.reports import Reports
from surveil.domain.timeline import FOR_EVER, Timeline
from surveil.domain.versions import Versions
from surveil.formats.stream_files import open_stream
from surveil.formats.tables import read_reports


def load(path: Path, locations: Path | None = None, **given: Any) -> tuple[Stream, Reports]:
    stream = open_stream(StreamSettings(name="reported", locations=locations, **given))
    table = read_reports(path, stream.feed_rules, stream.settings.table.options(), today=date.max)
    return stream, table.reports


def timeline_of(stream: Stream, reports: Reports) -> Timeline:
    return stream.timeline(Versions.received(reports, FOR_EVER - 1))


def salmonellosis(folder: Path, **given: Any) -> tuple[Stream, Reports]:
    """The file names the week of each report, which is taken to be known when that week ends."""
    path = folder / "salm_all_onset/counts.csv"
    stream, reports = load(path, period="week", counts="increment", **given)
    return stream, replace(reports, reported_at=reports.reported_at + 6 * 86_400 * SECOND)
