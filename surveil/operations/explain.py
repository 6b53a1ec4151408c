"""Runs a past scan again, on the data and under the settings of its time. It writes nothing."""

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

from surveil.alerts.alert import Event
from surveil.alerts.wording import describe_result
from surveil.config.streams import Stream, StreamSettings
from surveil.detection.analysis import analyse
from surveil.detection.calibration import calibration_periods
from surveil.detection.context import Context
from surveil.detection.replay import replay, still_valid
from surveil.domain.errors import CannotRunError, InputError, quoted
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
_PROSE = ("summary", "reason", "withheld", "fit_skipped")


@dataclass(frozen=True)
class Rerun:
    """stream: as the scan was run again, with the outbreaks that were confirmed at the time.
    results: what the detectors find now. differences: where that is not what was recorded.
    notes: what has changed since, in sentences.
    members: the event's locations, with observed and expected.
    apportioned: the detector judged only their sum, whose expected count is split by their shares.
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
    """``present`` is None if the stream has left the configuration."""
    with store.reading() as connection:
        query = scans.select().filter_by(stream_id=alert.stream_id, number=event.scan)
        if (scan := connection.execute(query).first()) is None:
            raise InputError(f"the store no longer has the scan behind alert {alert.id}.")
        stream, notes = _stream_then(alert.stream, scan.outcome["settings"], present)
        stream, _ = with_confirmed(connection, stream, scan.outcome["confirmed"])
        versions = reports.load_versions(connection, stream.name, range(scan.versions))
        timeline = stream.timeline(versions)
        kept = _stored_past(connection, stream, alert.stream_id, scan.versions)
    wanted = calibration_periods(stream, timeline, scan.period)
    missing = [period for period in wanted if period not in kept]
    kept |= {period: replay(stream, timeline, period) for period in progress(missing)}
    analysis = analyse(stream, timeline, scan.period, scan.now, [kept[each] for each in wanted])
    results = json.loads(json.dumps([describe_result(stream, each) for each in analysis.results]))
    recorded, found = ({r["detector"]: r for r in rs} for rs in (scan.outcome["results"], results))
    differences = [*_differences(recorded, found, ""), *_lost_problem(event.body, analysis)]
    members = event.body.get("members") or []
    apportioned = not members and event.body["kind"] == "cluster"
    if apportioned:
        members = _apportioned(stream, timeline, analysis, event.body)
    notes += _other_changes(stream, timeline, scan)
    return Rerun(stream, scan, results, differences, notes, members, apportioned)


def _stream_then(
    name: str, recorded: dict[str, Any], present: StreamSettings | None
) -> tuple[Stream, list[str]]:
    now = present.written() if present else {}
    if present and now == recorded:
        return open_stream(present), []
    changes = ", ".join(
        f"{key} was {_value(recorded, key)} and is {_value(now, key)}"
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


def _value(settings: dict[str, Any], key: str) -> str:
    return json.dumps(settings[key], ensure_ascii=False) if key in settings else "the default"


def _other_changes(stream: Stream, timeline: Timeline, scan: sa.Row[Any]) -> Iterator[str]:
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
    """The daemon's replays, as far as they saw the same reports as the scan's did."""
    past, seen = load_past(connection, stream_id, stream.fingerprint)
    if past:
        between = reports.load_versions(connection, stream.name, range(*sorted((seen, versions))))
        past = past[: still_valid(stream, past, between)]
    return {each.period: each for each in past}


def _differences(then: Any, now: Any, place: str) -> Iterator[str]:
    """The places at which two JSON values differ. An upgrade may add fields, and reword prose."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in (key for key in then if key not in _PROSE):
            yield from _differences(then[key], now.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for number, pair in enumerate(zip(then, now, strict=True)):
            yield from _differences(pair[0], pair[1], f"{place}[{number}]")
    elif isinstance(then, float) and isinstance(now, float):
        if not math.isclose(then, now, rel_tol=_TOLERANCE):
            yield place
    elif then != now:
        yield place


def _lost_problem(event: Event, analysis: Analysis) -> Iterator[str]:
    if event["kind"] == "data_quality" and is_open(event):
        yield from set(event["detectors"]).difference(each.check for each in analysis.problems)


def _apportioned(
    stream: Stream, timeline: Timeline, analysis: Analysis, event: Event
) -> list[dict[str, Any]]:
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
