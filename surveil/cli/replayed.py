"""Opens the stream that a backtest replays, from a file or from a configuration's store."""

import sys
from contextlib import closing
from pathlib import Path

from surveil.batch.open_files import open_files
from surveil.config.loader import assign_all, load_settings, validate
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError, quoted
from surveil.domain.timeline import Timeline
from surveil.domain.versions import Versions
from surveil.formats.stream_files import open_stream
from surveil.formats.tables import read_reports

# Setting any of these keys on the command line drops the others from the configuration.
_THRESHOLDS = {"alerts_per_year", "budget", "recurrence_days", "p_value"}


def open_replayed(
    counts: Path | None,
    locations: Path | None,
    config: Path | None,
    name: str | None,
    detectors: list[str],
    assignments: list[str],
) -> tuple[Stream, Timeline]:
    """Returns the stream to replay and its timeline, with the command line's settings applied.

    With both a file and a configuration, the file is read under the configured stream's settings.
    """
    now = system_clock()
    if config is None:
        if counts is None:
            raise InputError("give a file of counts, or --config to replay a stored stream.")
        stream, reports = open_files(counts, locations, detectors, assignments, stream=name)
        return stream, stream.timeline(Versions.received(reports, now))
    service = load_settings(config)
    own = {each.name: each for each in service.streams}
    name = name or (next(iter(own)) if len(own) == 1 else None)
    if name not in own:
        cause = f"has no stream {quoted(name)}" if name else "has several streams"
        raise InputError(f"{config} {cause}. Give --stream with one of {', '.join(own)}.")
    stream = open_stream(_with_overrides(own[name], locations, detectors, assignments))
    if counts is None:
        stream, versions = _load_from_store(service.store.url, stream)
    else:
        options, today = stream.settings.table.options(), stream.calendar.date_at(now)
        table = read_reports(counts, stream.feed_rules, options, today=today, stream=name)
        for notice in table.notices:
            print(notice, file=sys.stderr)
        versions = Versions.received(table.reports, now)
    if not len(timeline := stream.timeline(versions)):
        raise InputError(f"there are no reports for {quoted(name)}. Import some first.")
    return stream, timeline


def _with_overrides(
    settings: StreamSettings, locations: Path | None, detectors: list[str], assignments: list[str]
) -> StreamSettings:
    """Returns the stream's settings, overridden by the command line's options."""
    tree = settings.model_dump(exclude_unset=True)
    changed = assign_all({}, assignments).keys()
    if changed & _THRESHOLDS:
        tree = {key: value for key, value in tree.items() if key not in _THRESHOLDS}
    tree |= {"detectors": detectors} if detectors else {}
    tree |= {"locations": locations} if locations else {}
    return validate(StreamSettings, assign_all(tree, assignments), "option", Path())


def _load_from_store(url: str, stream: Stream) -> tuple[Stream, Versions]:
    """Returns the stream with its confirmed outbreaks, and all its stored reports."""
    from surveil.store import reports
    from surveil.store.database import Store
    from surveil.store.outbreaks import with_confirmed

    with closing(Store(url)) as store, store.reading() as connection:
        row = connection.execute(reports.streams.select().filter_by(name=stream.name)).first()
        if row is None:
            raise InputError(f"there are no reports for {quoted(stream.name)}. Import some first.")
        confirmed = with_confirmed(connection, stream)[0]
        if confirmed.outbreaks != stream.outbreaks:
            notice = "Outbreaks confirmed since are left out of every baseline, as they are today."
            print(notice, file=sys.stderr)
        return confirmed, reports.load_versions(connection, stream.name)
