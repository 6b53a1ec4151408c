"""Runs a past scan again, on the data and under the settings of its time, and writes nothing."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import ValidationError

from surveil.alerts.wording import describe_result
from surveil.config.streams import Stream, StreamSettings
from surveil.detection.analysis import analyse
from surveil.detection.calibration import calibration_periods
from surveil.detection.context import Context
from surveil.detection.replay import replay, still_valid
from surveil.domain.errors import CannotRunError, InputError, quoted
from surveil.domain.events import Event
from surveil.domain.findings import Analysis
from surveil.domain.past import PastPeriod
from surveil.domain.timeline import Timeline
from surveil.formats.stream_files import open_stream
from surveil.notify.sinks.choice import is_open
from surveil.quality import review
from surveil.store import reports
from surveil.store.alerts import StoredAlert, StoredEvent
from surveil.store.database import Store
from surveil.store.outbreaks import with_confirmed
from surveil.store.past import load_past
from surveil.store.scans import scans

Progress = Callable[[Sequence[int]], Iterator[int]]

# Another processor may round the last digits differently.
_TOLERANCE = 1e-9
# These fields hold sentences, which an upgrade may reword, so they are not compared.
_PROSE = ("summary", "reason", "withheld", "fit_skipped")


@dataclass(frozen=True)
class Rerun:
    """Holds the result of running a past scan again.

    stream: the stream as it was scanned again, with the outbreaks that were confirmed at the time.
    scan: the stored row of the original scan.
    results: what the detectors find now.
    differences: the places at which the new result differs from the recorded result.
    notes: sentences on what has changed since the original scan.
    members: the event's locations, with their observed and expected cases.
    apportioned: the detector judged only the locations' sum, so the expected count is split by
        their usual shares.
    """

    stream: Stream
    scan: sa.Row[Any]
    results: list[dict[str, Any]]
    differences: list[str]
    notes: list[str]
    members: list[dict[str, Any]]
    apportioned: bool


def rerun(
    store: Store,
    alert: StoredAlert,
    event: StoredEvent,
    present: StreamSettings | None,
    progress: Progress = iter,
) -> Rerun:
    """Runs the scan behind an event again, and compares the result with the recorded one.

    ``present`` holds the stream's settings today, or None if the stream has left the configuration.
    ``progress`` wraps the past periods that must be replayed for the calibration.
    """
    with store.reading() as connection:
        query = scans.select().filter_by(stream_id=alert.stream_id, number=event.scan)
        if (scan := connection.execute(query).first()) is None:
            raise InputError(f"the store no longer has the scan behind alert {alert.id}.")
        stream, notes = _stream_as_recorded(alert.stream, scan.outcome["settings"], present)
        stream, _ = with_confirmed(connection, stream, scan.outcome["confirmed"])
        versions = reports.load_versions(connection, stream.name, range(scan.versions))
        timeline = stream.timeline(versions)
        past = _stored_past(connection, stream, alert.stream_id, scan.versions)
    wanted = calibration_periods(stream, timeline, scan.period)
    missing = [period for period in wanted if period not in past]
    past |= {period: replay(stream, timeline, period) for period in progress(missing)}
    analysis = analyse(stream, timeline, scan.period, scan.now, [past[each] for each in wanted])
    results = json.loads(json.dumps([describe_result(stream, each) for each in analysis.results]))
    recorded = {result["detector"]: result for result in scan.outcome["results"]}
    found = {result["detector"]: result for result in results}
    differences = [*_differences(recorded, found, ""), *_lost_problem(event.body, analysis)]
    members: list[Any] = event.body.get("members") or []
    apportioned = not members and event.body["kind"] == "cluster"
    if apportioned:
        members = _apportioned(stream, timeline, analysis, event.body)
    notes += _other_changes(stream, timeline, scan)
    return Rerun(stream, scan, results, differences, notes, members, apportioned)


def _stream_as_recorded(
    name: str, recorded: dict[str, Any], present: StreamSettings | None
) -> tuple[Stream, list[str]]:
    """Opens the stream under its recorded settings, and returns it with notes on any changes.

    Today's settings are used if the recorded settings no longer work.
    """
    now = present.written() if present else {}
    if present and now == recorded:
        return open_stream(present), []
    changes = ", ".join(
        f"{key} was {_setting_text(recorded, key)} and is {_setting_text(now, key)}"
        for key in sorted({*recorded, *now})
        if recorded.get(key, ...) != now.get(key, ...)
    )
    note = f"The settings have changed: {changes}."
    if present is None:
        note = "The stream has left the configuration."
    try:
        stream = open_stream(StreamSettings.model_validate(recorded))
    except (InputError, ValidationError) as error:
        cause = str(error) if isinstance(error, InputError) else "this version refuses them."
        if present is None:
            raise InputError(
                f"the stream {quoted(name)} is not in the configuration, and its settings of the "
                f"time no longer work: {cause} Put the stream back."
            ) from None
        why = f"Today's were used, since those of the time no longer work: {cause}"
        return open_stream(present), [f"{note} {why}"]
    return stream, [f"{note} The settings of the time were used."]


def _setting_text(settings: dict[str, Any], key: str) -> str:
    return json.dumps(settings[key], ensure_ascii=False) if key in settings else "the default"


def _other_changes(stream: Stream, timeline: Timeline, scan: sa.Row[Any]) -> Iterator[str]:
    """Yields a sentence for each change since the scan in surveil's version, files or reports."""
    then, now = scan.outcome["version"], version("surveil")
    if then != now:
        yield f"The scan was made by surveil {then}, and this is {now}."
    elif (
        stream.settings.written() == scan.outcome["settings"]
        and stream.fingerprint != scan.outcome["fingerprint"]
    ):
        yield "A file that the settings name has changed, such as that of the locations."
    if not scan.digest.endswith(timeline.snapshot(scan.period, scan.now).digest()):
        cause = " `retention_years` deletes the oldest." if stream.settings.retention_years else ""
        yield f"The stored reports no longer give the counts that the scan saw.{cause}"


def _stored_past(
    connection: sa.Connection, stream: Stream, stream_id: int, versions: int
) -> dict[int, PastPeriod]:
    """Returns the daemon's stored replays by period, as far as they hold for the scan's reports."""
    past, seen = load_past(connection, stream_id, stream.fingerprint)
    if past:
        between = reports.load_versions(connection, stream.name, range(*sorted((seen, versions))))
        past = past[: still_valid(stream, past, between)]
    return {each.period: each for each in past}


def _differences(then: Any, now: Any, path: str) -> Iterator[str]:
    """Yields the paths at which two JSON values differ.

    Added fields and prose are ignored, since an upgrade may add fields and reword sentences.
    """
    if isinstance(then, dict) and isinstance(now, dict):
        for key in (key for key in then if key not in _PROSE):
            yield from _differences(then[key], now.get(key), f"{path}.{key}".lstrip("."))
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for number, pair in enumerate(zip(then, now, strict=True)):
            yield from _differences(pair[0], pair[1], f"{path}[{number}]")
    elif isinstance(then, float) and isinstance(now, float):
        if not math.isclose(then, now, rel_tol=_TOLERANCE):
            yield path
    elif then != now:
        yield path


def _lost_problem(event: Event, analysis: Analysis) -> Iterator[str]:
    """Yields the check behind an open data-quality event if that check now finds no problem."""
    if event["kind"] == "data_quality" and is_open(event):
        yield from set(event["detectors"]).difference(each.check for each in analysis.problems)


def _apportioned(
    stream: Stream, timeline: Timeline, analysis: Analysis, event: Event
) -> list[dict[str, Any]]:
    """Splits an event's figures among its locations, for a detector that judged only their sum.

    The expected count is split by the baseline's forecast. Without a forecast the list is empty.
    """
    calendar, index = stream.calendar, stream.geography.index
    first, last = (calendar.period_of(date.fromisoformat(event[end])) for end in ("start", "end"))
    horizon, rows = analysis.period - first + 1, slice(last - first + 1)
    locations = [location for location in event["locations"] if location in index]
    if len(locations) == 1:
        return [{"location": locations[0]} | {key: event[key] for key in ("observed", "expected")}]
    columns = [index[location] for location in locations]
    context = Context(stream, review(stream, timeline, analysis.period, analysis.now).snapshot)
    try:
        usual = np.nansum(context.forecast(horizon).expected[rows, columns], axis=0)
    except CannotRunError:
        return []
    observed = np.nansum(context.series.counts[-horizon:][rows, columns], axis=0)
    expected = event["expected"] * usual / (usual.sum() or 1)
    return [
        {"location": location, "observed": round(float(cases)), "expected": float(mean)}
        for location, cases, mean in zip(locations, observed, expected, strict=True)
    ]
