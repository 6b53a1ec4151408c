"""Deletes reports, scans and rejects that are older than the settings ask to keep."""

import logging
from collections.abc import Mapping
from datetime import date, timedelta

from surveil.config.streams import Stream
from surveil.domain.periods import DAYS_PER_YEAR, EARLIEST_DAY, SECOND
from surveil.store import rejects, reports, scans
from surveil.store.database import Store

_log = logging.getLogger(__name__)
# From a week's first day to its middle day.
_DAYS_TO_MIDWEEK = 3


def first_day_kept(stream: Stream, now: int) -> date | None:
    """Returns the first day of the oldest period that the stream keeps, or None if it keeps all."""
    if (years := stream.settings.retention_years) is None:
        return None
    calendar, today = stream.calendar, stream.calendar.date_at(now)
    kept = timedelta(min(years * DAYS_PER_YEAR, today.toordinal() - EARLIEST_DAY))
    return calendar.first_day(calendar.period_of(today - kept))


def prune(store: Store, streams: Mapping[str, Stream], reject_seconds: float, now: int) -> None:
    """Deletes expired reports, scans and rejects. Alerts and each stream's last scan stay."""
    for name, stream in streams.items():
        if (first_day := first_day_kept(stream, now)) is None:
            continue
        start = stream.calendar.midnight(first_day)
        with store.writing() as connection:
            if stream.settings.counts in ("cumulative", "year-to-date"):
                # A week belongs to the year that has most of its days.
                shift = timedelta(_DAYS_TO_MIDWEEK if stream.calendar.unit == "week" else 0)
                new_year = ((first_day + shift).replace(month=1, day=1) - shift).toordinal()
                since = new_year if stream.settings.counts == "year-to-date" else EARLIEST_DAY
                reports.carry_totals(connection, name, since, first_day.toordinal())
            deleted = reports.delete_versions(connection, name, first_day.toordinal(), start)
            scans.delete_scans(connection, reports.stream_row(connection, name).id, start)
        if deleted:
            fields = {"fields": {"stream": name}}
            _log.info("deleted %d reports from before %s", deleted, first_day, extra=fields)
    with store.writing() as connection:
        rejects.delete_rejects(connection, max(0, now - int(reject_seconds * SECOND)))
