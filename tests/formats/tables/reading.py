"""Writes small files for the tests, and reads them back as plain rows."""

from datetime import date

from surveil.domain.feeds import FeedRules, TableOptions
from surveil.domain.geography import Geography
from surveil.formats.tables import read_reports

TODAY = date(2026, 12, 1)
IDS = ("01001", "01002", "Köln")
GEOGRAPHY = Geography(IDS, IDS, source="locations.csv")


def write(folder, content, name="counts.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, options=None, stream=None, **rules):
    """Save the content as counts.csv and read its reports. Keywords are ``FeedRules`` fields."""
    path, options = write(folder, content), TableOptions(**options or {})
    return read_reports(path, FeedRules(**rules), options, today=TODAY, stream=stream)


def rows(table):
    """Return the reports as sorted tuples of (location, ISO date, count or None)."""
    reports = table.reports
    return sorted(
        (reports.location_ids[location], str(date.fromordinal(day)), None if n != n else n)
        for location, day, n in zip(reports.location, reports.day, reports.count, strict=True)
    )


def noticed(table, words):
    """Return whether any of the table's notices contains these words."""
    return any(words in notice for notice in table.notices)
